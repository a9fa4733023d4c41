# The oxygen concentrator with noisy sensors. The noise is assumed.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
faults:
  - {signal: purity, noise: 0.2}
  - {signal: tank_pressure, noise: 0.01}
