# The disturbances and controllers of H. Khajuria and E. N. Pistikopoulos. The feed step's size is published. Its
# time, the wave, and the limits on the feed time are assumed.
format: 2
description: The hydrogen PSA's purity under a dying temperature wave and a step in the feed.
plant: {model: GasSeparation.Plants.HydrogenPsa}
sample: cycle
duration: 50 cycles
cycle: {points: 3, durations: {t_feed: 457}}  # where this model gives 99.99 %
signals:
  feed_temperature: {sine: 5, period: 10 cycles, decay: 15 cycles}
  feed_flow: {pulse: 0.35, at: 10, width: 1000}
requirements:
  - {name: ISE, signal: purity, ise: 1e-3}
  - {name: ISE against the PI, signal: purity, metric: ise, against: pi, ratio: 1}
  - {name: purity stays near its set point, signal: purity, band: 0.01}
  - {name: the beds stay packed, signal: least_fluidization_margin, min: 0}
  - {name: the feed time moves calmly, signal: t_feed, travel: 1000}
baseline: {purity: 0.0002, t_feed: 3}
cases:
  pi:
    controllers:
      # Published: the gains. The paper's Kc of 0.16334 acts on 1e5 times the error.
      - {type: pid, form: velocity, measure: purity, setpoint: 99.99, drive: t_feed, k: -16334, ti: 3.663,
         limits: [60, 600], rate_limits: 100}
  mpc:
    controllers:
      - &mpc
        type: linear-mpc
        matrices: models/purity.json
        measure: purity
        setpoint: 99.99
        drive: t_feed
        horizon: 6
        control_horizon: 4
        output_weights: 1e6
        move_weights: 1e-5
        limits: [60, 600]
        move_limits: 100
        measurement_noise: 1e-4
        disturbance_noise: 1e-3
  explicit-mpc:
    controllers:
      - {<<: *mpc, type: explicit-mpc, domain: {outputs: [99.96, 100], setpoints: [99.98, 100]}}
