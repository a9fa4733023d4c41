# The study of H. Khajuria and E. N. Pistikopoulos. Published: the twelve variables and their limits, the scenarios,
# the 50 cycles, the feed step's size, and the limits on purity and ISE. The rest is assumed. The search starts at the
# paper's design, with the longest first feed time and gains that suit this model. The values above `optimize` are
# those that it found.
format: 2
description: Design, schedule and PI gains for the most hydrogen, whatever the feed, by plantloop optimize.
plant:
  model: GasSeparation.Plants.HydrogenPsa
  parameters: {blowdownCV: 0.065, depressurizeCV: 0.01, repressurizeCV: 0.06, purgeCV: 5e-4, diameter: 0.158587, slenderness: 6}
sample: cycle
duration: 50 cycles
cycle: {points: 3, tolerance: 1e-3, durations: {t_feed: 400, t_depressurize: 74.9619, t_repressurize: 41.1769}}
signals:
  feed_fraction: 0.70
  feed_temperature: {sine: 5, period: 10 cycles, decay: 15 cycles}
  feed_flow: {pulse: 0.35, at: 10, width: 1000, offset: 1.7}
controllers:
  # A PI ends on either side of its set point, so that lies a little above the purity that is asked for.
  - {type: pid, form: velocity, measure: purity, setpoint: 99.9905, drive: t_feed, k: -131618, ti: 2.4835,
     limits: [60, 600], rate_limits: 100}
requirements:
  - {name: purity, signal: purity, min: 99.99, from: 46}
  - {name: ISE, signal: purity, ise: 2.2e-5}  # the paper's 2.2, which has a factor of 1e5
  - {name: the beds stay packed, signal: least_fluidization_margin, min: 0}
  - {name: the beds stay below 50 °C, signal: peak_temperature, max: 323.15}
optimize:
  variables:
    plant.parameters.blowdownCV: {limits: [0.065, 1], start: 0.0652, log: true, reach: 0.02}
    plant.parameters.depressurizeCV: {limits: [0.01, 1], start: 0.01025, log: true, reach: 0.003}
    plant.parameters.repressurizeCV: {limits: [0.06, 1], start: 0.06, log: true, reach: 0.02}
    plant.parameters.purgeCV: {limits: [7.7e-5, 5e-4], start: 5e-4, log: true, reach: 1e-5}
    plant.parameters.diameter: {limits: [0.05, 0.5], start: 0.1596, log: true, reach: 0.001}
    plant.parameters.slenderness: {limits: [2, 6], start: 6, reach: 0.1}
    signals.feed_flow.offset: {limits: [0.5, 1.7], start: 1.699, reach: 0.03}
    cycle.durations.t_depressurize: {limits: [15, 150], start: 89.06, reach: 15}
    cycle.durations.t_repressurize: {limits: [30, 150], start: 34.512, reach: 15}
    cycle.durations.t_feed: {limits: [60, 400], start: 400, reach: 10}
    controllers[0].k: {limits: [-1e7, -100], start: -1e5, log: true, reach: 3e4}  # the paper's Kc, times −1e5
    controllers[0].ti: {limits: [0.001, 1e5], start: 5, log: true, reach: 2}
  maximize: recovery.final
  average: 5
  scales: {purity: 0.01, ISE: log}
  scenarios:
    - {weight: 0.70, set: {signals.feed_fraction: 0.70}}
    - {weight: 0.15, set: {signals.feed_fraction: 0.68}}
    - {weight: 0.15, set: {signals.feed_fraction: 0.73}}
  uncertain: {signals.feed_fraction: [0.68, 0.73]}
  reserve: 0.01  # the solver moves the ISE by about 0.3 %, or 0.001 decades
  evaluations: 100
  search: 16
