# Each controller is tuned by `plantloop optimize hydrogen/tuned --case NAME` for the least ISE, under the same limits,
# noise and bound on travel. The searches start from the settings of disturbances.yaml, and the controllers hold what
# they found. The noise and the bound are assumed.
format: 2
description: The hydrogen PSA's disturbances with a noisy sensor, under a PI and an MPC that are tuned alike.
include: disturbances.yaml
baseline: null
faults:
  - {signal: purity, noise: 1e-4}
requirements:
  - ISE against the PI: null
cases:
  pi:
    controllers:
      - {type: pid, form: velocity, measure: purity, setpoint: 99.99, drive: t_feed, k: -71222, ti: 5.472,
         limits: [60, 600], rate_limits: 100}
    optimize:
      variables:
        controllers[0].k: {limits: [-3e5, -1e3], start: -16334, log: true}
        controllers[0].ti: {limits: [0.3, 30], start: 3.663, log: true}
      <<: &study
        minimize: ISE
        constraints: [{of: t_feed.travel, max: 950}]  # which keeps a twentieth of the requirement in hand
        evaluations: 40
  mpc:
    controllers:
      - {type: linear-mpc, matrices: models/purity.json, measure: purity, setpoint: 99.99, drive: t_feed,
         horizon: 6, control_horizon: 4, output_weights: 1e6, move_weights: 1.691e-4, limits: [60, 600], move_limits: 100,
         measurement_noise: 1e-4, disturbance_noise: 0.0835}
    optimize:
      variables:
        controllers[0].move_weights: {limits: [1e-7, 1e-2], start: 1e-5, log: true}
        controllers[0].disturbance_noise: {limits: [1e-5, 1e-1], start: 1e-3, log: true}
      <<: *study
