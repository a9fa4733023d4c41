# The tracking test of M. Urich's thesis (Lehigh University, 2018), section 5.5.2. Published: the set point of 91 %,
# the band of 1 point, the 50 cycles to enter it, and that three steps follow, down to 87 %. Their sizes are assumed.
format: 2
description: The oxygen concentrator's MPC lifts the purity to 91 %, and then follows three small steps.
include: [parts/concentrator.yaml, parts/mpc.yaml]
duration: 550 cycles
signals:
  purity_setpoint: {steps: [[0, 91], [250, 89], [350, 91], [450, 87]]}
requirements:
  - {name: within a point in 50 cycles, signal: purity, settling_time: 50, band: 1}
  - {name: the tank holds 2.5 bar, signal: tank_pressure, min: 2.5}
