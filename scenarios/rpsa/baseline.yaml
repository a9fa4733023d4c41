# The baseline of M. Urich's thesis (Lehigh University, 2018), Table 5.1: 89 % and 3.12 bar on the rig.
format: 2
description: The oxygen concentrator in cyclic steady state, with the pressures within one cycle.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
duration: 20 cycles
cycle:
  outputs:
    adsorb_inlet_pressure: {signal: inlet_pressure, end_of: adsorb}
    blowdown_outlet_pressure: {signal: outlet_pressure, end_of: blowdown}
    mean_tank_pressure: {mean: tank_pressure}
  profiles: [10]
requirements:
  - {name: purity as on the rig, signal: purity, min: 88, max: 90}
  - {name: tank pressure as on the rig, signal: tank_pressure, min: 3.07, max: 3.17}
  - {name: the bed reaches the adsorption pressure, signal: adsorb_inlet_pressure, min: 3}
  - {name: the bed blows down, signal: blowdown_outlet_pressure, max: 1.05}
baseline: {purity: 0.05, tank_pressure: 0.005}
