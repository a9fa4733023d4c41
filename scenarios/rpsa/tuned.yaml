# Each controller is tuned by `plantloop optimize rpsa/tuned --case NAME` for the least IAE of the purity, under the same
# limits, noise and bounds on travel. The searches start from the settings of purity-steps.yaml, where the middle model
# is the best single one. The controllers hold what they found. The bounds are assumed.
format: 2
description: The steps of rpsa/purity-steps, under an MPC with one model and one with three that are tuned alike.
include: purity-steps.yaml
requirements:
  - {name: the adsorption moves calmly, signal: t_adsorb, travel: 30}
optimize:
  variables:
    controllers[0].move_weights[1]: {limits: [0.03, 100], start: 10, log: true}
    controllers[0].move_weights[2]: {limits: [0.03, 100], start: 3, log: true}
  minimize: purity.iae
  constraints:  # these keep a tenth of each requirement in hand, since the dead band makes the travel jump
    - {of: t_adsorb.travel, max: 27}
    - {of: t_blowdown.travel, max: 36}
  evaluations: 25
cases:
  mpc-middle:
    controllers:
      - <<: &shared
          measure: [purity, tank_pressure]
          setpoint: [purity_setpoint, 3.3]
          drive: [t_pressurize, t_adsorb, t_blowdown, t_purge]
          horizon: 50
          control_horizon: 20
          limits: [[0.5, 0.7], [2.3, 6.5], [0.5, 7.5], [1.3, 1.7]]
          output_limits: [[0, 100], [1.5, 4.5]]
          dead_band: [0.5, 0.25]
          output_weights: [1, 10]
          input_weights: [10, 0.01, 0.001, 10]
        type: linear-mpc
        matrices: models/middle.json
        move_weights: [100, 9.96, 2.933, 100]
  multi-mpc:
    controllers:
      - <<: *shared
        type: multi-mpc
        regions:
          - {matrices: models/low.json}
          - {matrices: models/middle.json, above: 80}
          - {matrices: models/high.json, above: 86}
        hysteresis: 0.5
        move_weights: [100, 6.275, 1.709, 100]
