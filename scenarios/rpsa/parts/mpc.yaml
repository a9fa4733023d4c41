# The MPC of product-pulse.yaml, for runs that keep it out of its dead band for longer. So its blowdown moves more
# gently, and may also be longer than the thesis's 2.7 s.
controllers:
  - type: linear-mpc
    matrices: ../models/high.json
    measure: [purity, tank_pressure]
    setpoint: [purity_setpoint, 3.12]
    drive: [t_pressurize, t_adsorb, t_blowdown, t_purge]
    horizon: 50
    control_horizon: 20
    limits: [[0.5, 0.7], [2.0, 2.6], [0.5, 4.5], [1.0, 1.7]]
    output_limits: [[0, 100], [1.5, 4.5]]
    soft_limits: 1e3  # with a hard limit, it has no solution once the tank has drained
    dead_band: [0.5, 0.03]
    output_weights: [1, 30]
    move_weights: [10, 10, 0.5, 10]
    input_weights: [10, 10, 0.001, 10]
    disturbance_noise: [0.1, 0.05]
signals: {purity_setpoint: 89.15}  # where the open loop is
requirements:
  - {name: the blowdown moves calmly, signal: t_blowdown, travel: 36}
