# M. Urich's thesis (Lehigh University, 2018), section 6.4, proposes to optimise on a model that has been reconciled
# with the rig. These are the studies of optimization.yaml, on the model that backflow.yaml fits to the rig's points.
format: 2
description: The thesis's searches for step timings, on the model that is nearest to its rig.
include: optimization.yaml
plant:
  parameters: {backflow: true, capacity: 1, supplyPressure: 3.49e5, tank.volume: 1.98e-3, leak.K: 2.71e-7}
signals: {feed_flow: 51.5, purge_flow: 2.51}
