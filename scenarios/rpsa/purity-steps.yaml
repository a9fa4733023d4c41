# After the tracking test of M. Urich's thesis (Lehigh University, 2018), section 5.6.4.
format: 2
description: The oxygen concentrator's purity goes to 90, 75 and 84 %, under MPC with each of three models, and with all three.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
duration: 600 cycles
signals:
  purity_setpoint: {steps: [[0, 90], [200, 75], [400, 84]]}
faults:  # assumed
  - {signal: purity, noise: 0.2}
  - {signal: tank_pressure, noise: 0.01}
requirements:
  - {name: within 2 points of 90, signal: purity, band: 2, to: 199}
  - {name: within 2 points of 75, signal: purity, band: 2, from: 260, to: 399}
  - {name: within 2 points of 84, signal: purity, band: 2, from: 460}
  - {name: IAE, signal: purity, iae: 500}
  - {name: the tank holds 2.5 bar, signal: tank_pressure, min: 2.5}
  - {name: the blowdown moves calmly, signal: t_blowdown, travel: 40}
cases:
  mpc:
    controllers:
      - <<: &shared
          measure: [purity, tank_pressure]
          setpoint: [purity_setpoint, 3.3]
          drive: [t_pressurize, t_adsorb, t_blowdown, t_purge]
          # Published: the horizons and the output limits. The timing limits are widened, and the rest is tuned.
          horizon: 50
          control_horizon: 20
          limits: [[0.5, 0.7], [2.3, 6.5], [0.5, 7.5], [1.3, 1.7]]
          output_limits: [[0, 100], [1.5, 4.5]]
          dead_band: [0.5, 0.25]
          output_weights: [1, 10]
          move_weights: [100, 10, 3, 100]
          input_weights: [10, 0.01, 0.001, 10]
        type: linear-mpc
        matrices: models/high.json
  mpc-middle:
    controllers:
      - {<<: *shared, type: linear-mpc, matrices: models/middle.json}
  mpc-low:
    controllers:
      - {<<: *shared, type: linear-mpc, matrices: models/low.json}
  multi-mpc:
    controllers:
      - <<: *shared
        type: multi-mpc
        regions:  # the boundaries are published
          - {matrices: models/low.json}
          - {matrices: models/middle.json, above: 80}
          - {matrices: models/high.json, above: 86}
        hysteresis: 0.5
