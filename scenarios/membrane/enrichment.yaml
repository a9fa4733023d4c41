# After section 5 of the course report "Controller Design for a Gas Separator Plant" (2024), on the cascade that
# conserves mass. The report gives no set points, disturbances, limits or tunings, so all are assumed.
format: 2
description: The membrane cascade goes through three levels of enrichment, and then meets a leaner and a smaller feed.
plant: {model: GasSeparation.Plants.MembraneCascade}
sample: 50
duration: 30 h
signals:
  r1: {steps: [[0, 0.41], [6 h, 0.38], [12 h, 0.40]]}
  r2: {steps: [[0, 0.48], [6 h, 0.44], [12 h, 0.468]]}
  r3: {steps: [[0, 0.505], [6 h, 0.46], [12 h, 0.49]]}
  feed_fraction: {steps: [[18 h, 0.19]]}
  feed_flow: {steps: [[24 h, 5]]}
requirements:
  - {name: y1 ends each level, signal: y1, final_error: 0.002, to: 18 h}
  - {name: y2 ends each level, signal: y2, final_error: 0.002, to: 18 h}
  - {name: y3 ends each level, signal: y3, final_error: 0.002, to: 18 h}
  - {name: y1 after the leaner feed, signal: y1, final_error: 0.002, from: 18 h, to: 24 h}
  - {name: y2 after the leaner feed, signal: y2, final_error: 0.002, from: 18 h, to: 24 h}
  - {name: y3 after the leaner feed, signal: y3, final_error: 0.002, from: 18 h, to: 24 h}
  - {name: y1 after the smaller feed, signal: y1, final_error: 0.002, from: 24 h}
  - {name: y2 after the smaller feed, signal: y2, final_error: 0.002, from: 24 h}
  - {name: y3 after the smaller feed, signal: y3, final_error: 0.002, from: 24 h}
  - {name: no outflow shuts or reverses, signal: least_flow, min: 0.01}
  - {name: dp1 moves calmly, signal: dp1, travel: 1.2}
  - {name: dp2 moves calmly, signal: dp2, travel: 1}
  - {name: dp3 moves calmly, signal: dp3, travel: 0.35}
baseline: {y1: 2e-4, y2: 2e-4, y3: 2e-4}
codegen: {solver: osqp}  # CDAL takes a fifth of a second for each solve of this MPC
# A pressure difference that changes fast shuts an outflow, since a chamber takes 1115 mol for each atm. One that is
# too large passes all the gas, and enriches less. Hence the limits.
cases:
  # The outer loops of a cascade: each sets the pressures that two of the plant's own six PI loops hold.
  pid:
    requirements:  # the third loop is still creeping when the run ends, so it has none that can be measured
      - {name: gain margin of dp1, loop: dp1, gain_margin: 2}
      - {name: phase margin of dp1, loop: dp1, phase_margin: 45}
      - {name: gain margin of dp2, loop: dp2, gain_margin: 2}
      - {name: phase margin of dp2, loop: dp2, phase_margin: 45}
    controllers:
      - &first {type: pid, measure: y1, setpoint: r1, drive: dp1,
                k: 3, ti: 600, limits: [0.5, 1.5], rate_limits: 1e-4}
      - &second {type: pid, measure: y2, setpoint: r2, drive: dp2,
                 k: 8, ti: 2500, limits: [0.15, 0.38], rate_limits: 5e-5}
      - &third {type: pid, measure: y3, setpoint: r3, drive: dp3,
                k: 8, ti: 5000, limits: [0.04, 0.125], rate_limits: 2e-5}
  fuzzy-pid:
    controllers:
      - {<<: [&fuzzy {type: fuzzy-pid, error_range: 0.02, rate_range: 1e-5}, *first]}
      - {<<: [*fuzzy, *second]}
      - {<<: [*fuzzy, *third]}
  lqr:
    controllers:
      - <<: &all
          measure: [y1, y2, y3]
          setpoint: [r1, r2, r3]
          drive: [dp1, dp2, dp3]
          limits: [[0.5, 1.5], [0.15, 0.38], [0.04, 0.125]]
          move_limits: [[-0.005, 0.005], [-0.0025, 0.0025], [-0.001, 0.001]]
        type: lqr
        output_weights: 100
        input_weights: [1, 3, 10]
        integral_weights: 1e-5
        observer: luenberger
        observer_time: 1500
  mpc:
    controllers:
      - <<: *all
        type: linear-mpc
        disturbances: [feed_flow, feed_fraction]
        horizon: 100
        control_horizon: 10
        output_weights: 100
        move_weights: [100, 300, 1000]
