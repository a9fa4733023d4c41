# The data and their noise are those of calibration.yaml. That the tank's gas flows back into the bed is assumed, and
# the thesis does not confirm it. The values are fitted.
format: 2
description: The oxygen concentrator with a backflow from its tank, which is nearer to the rig's other points.
plant:
  model: GasSeparation.Plants.RapidPsa
  parameters: {backflow: true, capacity: 1, supplyPressure: 3.49e5, tank.volume: 1.98e-3, leak.K: 2.71e-7}
sample: cycle
duration: 2 cycles
cycle: {tolerance: 1e-3}
signals: {feed_flow: 51.5, purge_flow: 2.51}
requirements:
  - {name: purity near that of the rig, signal: purity, min: 85, max: 91}
calibrate:
  parameters:
    plant.parameters.leak.K: {limits: [3e-8, 3e-6], step: 1.5e-8, log: true}
    signals.purge_flow: {limits: [1, 20], step: 0.2}
    signals.adsorption_pressure: {limits: [2.3, 3.3], step: 0.03}
  noise: {purity: 2, tank_pressure: 0.1}
  evaluations: 8
  data:
    - {steady: data/baselines.csv, inputs: &durations [t_pressurize, t_adsorb, t_blowdown, t_purge],
       measure: [purity, tank_pressure]}
    - {steady: data/optimized.csv, inputs: *durations, measure: purity}
