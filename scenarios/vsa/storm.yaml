# After J. Macron, O. Roy, J. Pierquin and P. Rouchon, "Purity predictive model-based control of oxygen vacuum
# swing adsorption process" (2010), figures 9 and 10.
format: 2
description: >-
  The VSA holds 90 % through a storm. The weather, 5 K warmer within 5 min and 5 hPa lower within 30, and the demand
  of 1000 Nm3/h are assumed.
plant: {model: GasSeparation.Plants.OxygenVsa}
sample: 10
duration: 4 h
signals:
  demand: 1000
  ambient_temperature: {ramp: [[60 min, 288.15], [65 min, 293.15], [150 min, 293.15], [155 min, 288.15]]}
  ambient_pressure: {ramp: [[45 min, 1.01325], [75 min, 1.00825], [150 min, 1.00825], [180 min, 1.01325]]}
requirements:
  - {name: purity within 0.5 points, signal: purity, band: 0.5}
  - {name: nothing is vented, signal: vent_flow, max: 0}
  - {name: the flow moves calmly, signal: flow_setpoint, travel: 60}
totals:
  - {name: liquid oxygen, signal: lox_flow, against: fixed-flow}
baseline: {purity: 0.01, flow: 0.5}
codegen: {solver: osqp}  # CDAL takes a fifth of a second for each solve of this MPC
cases:
  fixed-flow:
    signals: {flow_setpoint: 934.8}  # safe at the hottest hour of a day
    requirements:
      - purity within 0.5 points: null
      - nothing is vented: null
      - {name: keeps the contract, signal: purity, min: 89.5}
  # By the SIMC rule from the published model, with the gain cut by 30 % for less overshoot.
  pid:
    controllers:
      - {type: pid, measure: purity, setpoint: &setpoint 90, drive: flow_setpoint, limits: &limits [800, 1100],
         k: -12, ti: 410, td: 83}
  # The published model, reference and ratio. The horizon is assumed.
  pfc:
    controllers:
      - type: pfc
        measure: purity
        setpoint: *setpoint
        drive: flow_setpoint
        transfer: {gain: -0.0947368, time_constants: [40, 95, 295], delay: 100}
        reference: butterworth
        ratio: 3
        horizon: 10
        limits: *limits
  mpc:
    controllers:
      - {type: linear-mpc, measure: purity, setpoint: *setpoint, drive: flow_setpoint, limits: *limits,
         horizon: 60, control_horizon: 10, move_weights: 0.002}
