# The disturbance test of M. Urich's thesis (Lehigh University, 2018), section 5.5.1.
format: 2
description: The oxygen concentrator's product flow doubles for 40 cycles, with and without MPC.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
duration: 240 cycles
signals:
  product_flow: {pulse: 1, at: 20, width: 40}
faults:  # assumed
  - {signal: purity, noise: 0.2}
  - {signal: tank_pressure, noise: 0.01}
requirements:
  - {name: dip against open loop, signal: purity, from: 20, metric: dip, against: open-loop, ratio: 0.65}
  - {name: recovery against open loop, signal: purity, from: 20, metric: recovery_time, band: 1,
     against: open-loop, ratio: 0.65}
  - {name: the tank holds 2.5 bar, signal: tank_pressure, min: 2.5}
  - {name: the blowdown moves calmly, signal: t_blowdown, travel: 12}
cases:
  open-loop:
    baseline: {purity: 0.05, tank_pressure: 0.005}
  mpc:
    controllers:
      - type: linear-mpc
        matrices: models/high.json
        measure: [purity, tank_pressure]
        setpoint: [89.15, 3.12]  # where the open loop is
        drive: [t_pressurize, t_adsorb, t_blowdown, t_purge]
        # Published: the horizons, the purity's dead band, and all limits but the shortest blowdown, which is
        # 2.3 s in the thesis. The rest is tuned.
        horizon: 50
        control_horizon: 20
        limits: [[0.5, 0.7], [2.0, 2.6], [0.5, 2.7], [1.0, 1.7]]
        output_limits: [[0, 100], [1.5, 4.5]]
        dead_band: [0.5, 0.03]
        output_weights: [1, 30]
        move_weights: [10, 10, 0.02, 10]
        input_weights: [10, 10, 0.001, 10]
        disturbance_noise: [0.1, 0.05]
