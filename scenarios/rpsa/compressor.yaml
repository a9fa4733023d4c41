# M. Urich's thesis (Lehigh University, 2018), section 6.5, asks for a model of the compressor. Its curve and its wear
# are assumed. Each run starts from the steady state that the baseline's timing gives with that wear.
format: 2
description: The oxygen concentrator fed by a compressor that has lost a fifth of its flow, with and without MPC.
include: parts/concentrator.yaml
plant:
  parameters: {compressor: true, curveFlows: [49.6, 41.6, 32, 20.8]}
duration: 200 cycles
requirements:
  - {name: pressure against open loop, signal: tank_pressure, from: 150, metric: max_error, against: open-loop,
     ratio: 0.65}
  - {name: purity in the end, signal: purity, min: 88, from: 150}
cases:
  open-loop: {}
  mpc: {include: parts/mpc.yaml}
