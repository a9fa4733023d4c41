# The experiment of M. Urich's thesis (Lehigh University, 2018), section 5.3.2, once in each operating region.
# The hold, the bounds and the changes are assumed, and larger than the thesis's. With those, this model's purity
# moves less than the sensor's noise.
format: 2
description: Random steps of the four durations, from which plantloop identify fits the shipped models.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
duration: 1800 cycles
faults:  # assumed
  - {signal: purity, noise: 0.2}
  - {signal: tank_pressure, noise: 0.01}
identify: {measure: [purity, tank_pressure], weights: [3, 1]}
requirements:
  - {name: the tank holds its pressure, signal: tank_pressure, min: 2.5}
cases:
  high:
    signals:
      t_pressurize: {excite: [0.5, 0.7], every: 20, change: [0.05, 0.2]}
      t_adsorb: {excite: [2.3, 2.6], every: 20, change: [0.05, 0.3]}
      t_blowdown: {excite: [0.5, 2.7], every: 20, change: [0.2, 2], initial: 1.6}
      t_purge: {excite: [1.3, 1.6], every: 20, change: [0.05, 0.3]}
  middle:
    signals:
      t_pressurize: {excite: [0.5, 0.7], every: 20, change: [0.05, 0.2]}
      t_adsorb: {excite: [3.5, 4.5], every: 20, change: [0.1, 1]}
      t_blowdown: {excite: [3, 6], every: 20, change: [0.2, 2]}
      t_purge: {excite: [1.3, 1.7], every: 20, change: [0.05, 0.4]}
  low:
    signals:
      t_pressurize: {excite: [0.5, 0.7], every: 20, change: [0.05, 0.2]}
      t_adsorb: {excite: [4.5, 6.5], every: 20, change: [0.1, 2]}
      t_blowdown: {excite: [4.5, 7.5], every: 20, change: [0.2, 2]}
      t_purge: {excite: [1.3, 1.7], every: 20, change: [0.05, 0.4]}
