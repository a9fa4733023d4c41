# The optimum of H. Khajuria and E. N. Pistikopoulos, Table 2: 99.99 % purity at 60.93 % recovery.
format: 2
description: The hydrogen PSA in cyclic steady state at the paper's optimum, with nothing fitted.
plant: {model: GasSeparation.Plants.HydrogenPsa}
sample: cycle
duration: 12 cycles
cycle: {profiles: [5], points: 20}
requirements:
  - {name: purity as published, signal: purity, min: 99.99}
  - {name: recovery as published, signal: recovery, min: 58.9, max: 62.9}
  - {name: the beds stay packed, signal: least_fluidization_margin, min: 0}
baseline: {purity: 0.0002, recovery: 0.05}
