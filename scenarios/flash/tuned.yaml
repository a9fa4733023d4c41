# Each controller is tuned by `plantloop optimize flash/tuned --case NAME` for the least IAE of the level, under the same
# limits, noise and bounds on travel. Unlike in level-steps.yaml, the MPCs read only the pressure and the level. The
# controllers hold what the searches found. The sample time, the noise and the bounds are assumed.
format: 2
description: The flash drum's level steps and feed step with noisy sensors, under controllers that are tuned alike.
plant: {model: GasSeparation.Plants.FlashDrum}
sample: 0.1
duration: 130
signals:
  level_setpoint: {steps: [[0, 0.4], [50, 0.5]]}
  feed_pressure: {steps: [[100, 70.2]]}
faults:
  - {signal: level, noise: 2e-5}
  - {signal: pressure, noise: 1e-4}
requirements:
  - {name: pressure within 0.05 bar, signal: pressure, band: 0.05}
  - {name: pressure returns after the feed step, signal: pressure, band: 0.005, from: 110}
  - {name: level ends each step, signal: level, final_error: 0.002}
  - {name: the gas valve moves calmly, signal: gas_stem, travel: 1}
  - {name: the liquid valve moves calmly, signal: liquid_stem, travel: 8}
cases:
  pid:
    requirements:
      - {name: the flow set point moves calmly, signal: flow_setpoint, travel: 200}
    controllers:
      - {type: pid, measure: pressure, setpoint: 69, drive: gas_stem, limits: [0, 1], output_filter: 1,
         k: -5, ti: 2}
      - {type: pid, measure: level, setpoint: level_setpoint, drive: flow_setpoint, limits: [0, 10], initial: 4.388375,
         k: -2890, ti: 0.98}
      - {type: pid, measure: liquid_flow, setpoint: flow_setpoint, drive: liquid_stem, limits: [0, 1], output_filter: 1,
         k: 1.067, ti: 0.5924}
    optimize:
      variables:
        controllers[1].k: {limits: [-1e4, -100], start: -1000, log: true}
        controllers[1].ti: {limits: [0.3, 100], start: 1, log: true}
        controllers[2].k: {limits: [0.05, 1.5], start: 0.5, log: true}
        controllers[2].ti: {limits: [0.3, 30], start: 10, log: true}
      <<: &study
        minimize: level.iae
        constraints:  # these keep a twentieth of each requirement in hand
          - {of: pressure.max_error, max: 0.0475}
          - {of: gas_stem.travel, max: 0.95}
          - {of: liquid_stem.travel, max: 7.6}
        evaluations: 60
  linear-mpc:
    controllers:
      - &mpc
        type: linear-mpc
        measure: [pressure, level]
        setpoint: [69, level_setpoint]
        drive: [gas_stem, liquid_stem]
        limits: [0, 1]
        horizon: 10
        measurement_noise: [1e-4, 2e-5]
        output_weights: [100, 89.97]
        move_weights: [1, 0.01]
        disturbance_noise: [7.6e-4, 9.885e-5]
    optimize: &weights
      variables:
        controllers[0].output_weights[1]: {limits: [10, 1e5], start: 100, log: true}
        controllers[0].move_weights[1]: {limits: [0.01, 100], start: 1, log: true}
        controllers[0].disturbance_noise[0]: {limits: [1e-5, 1e-2], start: 1e-4, log: true}
        controllers[0].disturbance_noise[1]: {limits: [1e-7, 1e-3], start: 2e-5, log: true}
      <<: *study
  sl-mpc:
    controllers:
      - <<: *mpc
        type: sl-mpc
        output_weights: [100, 9307]
        move_weights: [1, 0.01529]
        disturbance_noise: [1.261e-4, 2.554e-5]
    optimize: *weights
