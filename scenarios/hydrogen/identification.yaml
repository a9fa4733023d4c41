# Published: random pulses of the feed time in open loop, and the order. Their size and length are assumed.
format: 2
description: Random steps of the feed time, from which plantloop identify fits the shipped model.
plant: {model: GasSeparation.Plants.HydrogenPsa}
sample: cycle
duration: 240 cycles
cycle: {points: 1, durations: {t_feed: 457}}
signals:
  t_feed: {excite: [407, 507], every: 4, change: [15, 100]}
identify: {measure: purity, order: 5}
requirements:
  - {name: purity stays near its specification, signal: purity, min: 99.98}
