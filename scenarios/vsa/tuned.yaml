# Each controller is tuned by `plantloop optimize vsa/tuned --case NAME` for the least IAE, under the same limits, noise,
# bound on travel and margins. The controllers hold what the searches found.
# The noise, the bound and the margins are assumed.
format: 2
description: The VSA's storm with a noisy sensor, under three controllers that are tuned alike.
include: storm.yaml
baseline: null
totals: null
faults:
  - {signal: purity, noise: 0.002}
requirements:
  - {name: the flow moves calmly, signal: flow_setpoint, travel: 200}
  - {name: gain margin, loop: flow_setpoint, gain_margin: 2}
  - {name: phase margin, loop: flow_setpoint, phase_margin: 45}
cases:
  pid:
    controllers:
      - <<: &loop {measure: purity, setpoint: 90, drive: flow_setpoint, limits: [800, 1100]}
        type: pid
        k: -17.08
        ti: 267
        td: 102.1
        n: 2.5
    optimize:
      variables:
        controllers[0].k: {limits: [-60, -3], start: -12, log: true}
        controllers[0].ti: {limits: [100, 1500], start: 410, log: true}
        controllers[0].td: {limits: [10, 400], start: 83, log: true}
        controllers[0].n: {limits: [0.5, 20], start: 2, log: true}
      <<: &study
        minimize: purity.iae
        constraints:  # these keep a little of each requirement in hand
          - {of: flow_setpoint.travel, max: 190}
          - {of: gain margin, min: 2.04}
          - {of: phase margin, min: 46}
        evaluations: 60
  pfc:
    controllers:
      - <<: *loop
        type: pfc
        transfer: {gain: -0.0947368, time_constants: [40, 95, 295], delay: 100}
        ratio: 3.241
        horizon: 11
    optimize:
      variables:
        controllers[0].ratio: {limits: [1, 20], start: 3, log: true}
        controllers[0].horizon: {limits: [2, 40], start: 10, log: true, integer: true}
      <<: *study
  mpc:
    controllers:
      - <<: *loop
        type: linear-mpc
        horizon: 60
        control_horizon: 10
        measurement_noise: 0.002
        move_weights: 0.003367
        disturbance_noise: 1.71e-4
    optimize:
      variables:
        controllers[0].move_weights: {limits: [1e-5, 1], start: 0.02, log: true}
        controllers[0].disturbance_noise: {limits: [1e-6, 1e-2], start: 2e-4, log: true}
      <<: *study
