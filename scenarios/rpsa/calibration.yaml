# The data are from M. Urich's thesis (Lehigh University, 2018): seven steady states (Tables 5.1, 5.2 and 6.1), and
# the open-loop pulse, which dips 13 points and recovers in 150 cycles. We take those as 76 % at the pulse's end, and
# 88 % 150 cycles after its start. The purity's noise is its sensor's tolerance. The pressure's is assumed.
format: 2
description: The oxygen concentrator's uncertain parameters, for plantloop calibrate to fit to the rig's data.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
duration: 2 cycles
cycle: {tolerance: 1e-3}
signals: {feed_flow: 41.3, purge_flow: 10.7, adsorption_pressure: 3}
requirements:
  - {name: purity as on the rig, signal: purity, min: 87, max: 91}
calibrate:
  parameters:
    plant.parameters.capacity: {limits: [0.2, 1], start: 0.48, step: 0.015}
    plant.parameters.supplyPressure: {limits: [3.3e5, 5e5], start: 3.7e5, step: 5e3}
    plant.parameters.tank.volume: {limits: [0.5e-3, 6e-3], start: 2.5e-3, step: 1.5e-4}
    plant.parameters.vent.K: {limits: [1e-7, 3e-6], start: 8.923e-7, step: 1e-7, log: true}
    plant.parameters.regulator.K: {limits: [3e-8, 1e-6], start: 1.487e-7, step: 1.5e-8, log: true}
    signals.feed_flow: {limits: [25, 80], step: 1}
    signals.purge_flow: {limits: [3, 20], step: 0.3}
    signals.adsorption_pressure: {limits: [2.3, 3.3], step: 0.03}
  noise: {purity: 2, tank_pressure: 0.1}
  evaluations: 15
  data:
    - {steady: data/baselines.csv, inputs: &durations [t_pressurize, t_adsorb, t_blowdown, t_purge],
       measure: [purity, tank_pressure]}
    - {steady: data/optimized.csv, inputs: *durations, measure: purity}
    - {csv: data/pulse.csv, measure: purity, set: {signals.product_flow: {pulse: 1, at: 20, width: 40}}}
