# Each controller is tuned by `plantloop optimize membrane/tuned --case NAME` for the least sum of the three IAEs, under
# the same limits, noise and bounds on travel. None measures the feed. The searches start from the settings of
# enrichment.yaml, and the controllers hold what they found. The noise and the bounds are assumed.
format: 2
description: The test of membrane/enrichment with noisy sensors, under four controllers that are tuned alike.
include: enrichment.yaml
baseline: null
faults:
  - {signal: y1, noise: 5e-5}
  - {signal: y2, noise: 5e-5}
  - {signal: y3, noise: 5e-5}
requirements:
  - {name: dp1 moves calmly, signal: dp1, travel: 3}
  - {name: dp2 moves calmly, signal: dp2, travel: 2}
  - {name: dp3 moves calmly, signal: dp3, travel: 1.2}
cases:
  pid:
    controllers:
      - &first {type: pid, measure: y1, setpoint: r1, drive: dp1, limits: [0.5, 1.5], rate_limits: 1e-4,
                k: 7.627, ti: 110.1}
      - &second {type: pid, measure: y2, setpoint: r2, drive: dp2, limits: [0.15, 0.38], rate_limits: 5e-5,
                 k: 9.237, ti: 112.3}
      - &third {type: pid, measure: y3, setpoint: r3, drive: dp3, limits: [0.04, 0.125], rate_limits: 2e-5,
                k: 6.489, ti: 100}
    optimize: &gains
      variables:
        controllers[0].k: {limits: [1, 50], start: 3, log: true}
        controllers[1].k: {limits: [1, 50], start: 8, log: true}
        controllers[2].k: {limits: [1, 50], start: 8, log: true}
        controllers[0].ti: {limits: [100, 2e4], start: 600, log: true}
        controllers[1].ti: {limits: [100, 2e4], start: 2500, log: true}
        controllers[2].ti: {limits: [100, 2e4], start: 5000, log: true}
      <<: &study
        minimize: {y1.iae: 1, y2.iae: 1, y3.iae: 1}
        constraints:  # these keep a twentieth of each requirement in hand
          - {of: dp1.travel, max: 2.85}
          - {of: dp2.travel, max: 1.9}
          - {of: dp3.travel, max: 1.14}
          - {of: least_flow.min, min: 0.0105}
        evaluations: 100
  fuzzy-pid:
    controllers:
      - {<<: [&fuzzy {type: fuzzy-pid, error_range: 0.02, rate_range: 1e-5}, *first], k: 6.103, ti: 100}
      - {<<: [*fuzzy, *second], k: 8.37, ti: 100}
      - {<<: [*fuzzy, *third], k: 23.32, ti: 715.9}
    optimize: *gains
  lqr:
    controllers:
      - <<: &all
          measure: [y1, y2, y3]
          setpoint: [r1, r2, r3]
          drive: [dp1, dp2, dp3]
          limits: [[0.5, 1.5], [0.15, 0.38], [0.04, 0.125]]
          move_limits: [[-0.005, 0.005], [-0.0025, 0.0025], [-0.001, 0.001]]
          output_weights: 100
        type: lqr
        observer: luenberger
        input_weights: [1.29, 0.07161, 15.1]
        integral_weights: 0.01
        observer_time: 913
    optimize:
      variables:
        controllers[0].input_weights[0]: {limits: [0.01, 100], start: 1, log: true}
        controllers[0].input_weights[1]: {limits: [0.01, 100], start: 3, log: true}
        controllers[0].input_weights[2]: {limits: [0.01, 100], start: 10, log: true}
        controllers[0].integral_weights: {limits: [1e-7, 1e-2], start: 1e-5, log: true}
        controllers[0].observer_time: {limits: [300, 6000], start: 1500, log: true}
      <<: *study
  mpc:
    controllers:
      - <<: *all
        type: linear-mpc
        horizon: 100
        control_horizon: 10
        measurement_noise: 5e-5
        move_weights: [2.149, 229.1, 19.49]
        disturbance_noise: 7.304e-4
    optimize:
      variables:
        controllers[0].move_weights[0]: {limits: [1, 1e4], start: 100, log: true}
        controllers[0].move_weights[1]: {limits: [1, 1e4], start: 300, log: true}
        controllers[0].move_weights[2]: {limits: [1, 1e4], start: 1000, log: true}
        controllers[0].disturbance_noise: {limits: [1e-6, 1e-2], start: 5e-5, log: true}
      <<: *study
