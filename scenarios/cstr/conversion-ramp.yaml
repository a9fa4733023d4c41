# The reactor is the published MathWorks benchmark. The ramp and the controller's settings are assumed.
format: 2
description: SL-MPC takes an exothermic reactor from low to high conversion, through its unstable range.
plant: {modelica: Cstr.mo}
sample: 0.5 h
duration: 100 h
signals:
  concentration_setpoint: {ramp: [[0, 8.5698], [50 h, 2]]}
controllers:
  - type: sl-mpc
    measure: concentration
    setpoint: concentration_setpoint
    drive: coolant_temperature
    horizon: 10
    output_weights: 1
    move_weights: 0.01
    move_limits: 1
    state: plant
    offset_free: false
requirements:
  - {name: ends at high conversion, signal: concentration, min: 1.99, max: 2.01, from: 70 h}
  - {name: no runaway, signal: temperature, max: 380}
  - {name: the coolant moves calmly, signal: coolant_temperature, travel: 55}
  - {name: every solve succeeds, signal: mpc.status, max: 0}
baseline: {concentration: 0.02, temperature: 0.2}
