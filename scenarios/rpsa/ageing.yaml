# M. Urich's thesis (Lehigh University, 2018), section 7.2, expects an MPC to lengthen the zeolite's life, and leaves
# that to be measured. A bed ages over months, so each run holds one age. The loss, and the 87 % below which the bed
# counts as spent, are assumed.
format: 2
description: The oxygen concentrator with a fifth of its zeolite's capacity lost, with and without MPC.
include: parts/concentrator.yaml
plant: {parameters: {ageing: 0.8}}
duration: 250 cycles
signals:
  product_flow: {pulse: -0.2, at: 30, width: 60}  # without this, one fixed change of the timing would do
requirements:
  - {name: purity against open loop, signal: purity, from: 200, metric: max_error, against: open-loop, ratio: 0.65}
  - {name: purity stays within a point above its set point, signal: purity, max: 90.15}
  - {name: the tank holds 2.5 bar, signal: tank_pressure, min: 2.5}
optimize:  # finds the least capacity that still gives 87 %
  variables: {plant.parameters.ageing: {limits: [0.3, 1], reach: 0.1, step: 0.05}}
  minimize: plant.parameters.ageing
  constraints: [{of: purity.final, min: 87, scale: 10}]
  average: 20
  evaluations: 20
cases:
  open-loop: {}
  mpc: {include: parts/mpc.yaml}
