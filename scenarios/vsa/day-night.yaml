# After J. Macron, O. Roy, J. Pierquin and P. Rouchon, "Purity predictive model-based control of oxygen vacuum
# swing adsorption process" (2010), figures 7 and 8.
format: 2
description: >-
  The VSA holds 90 % through a day. The weather, a swing of 8 K either way, and the demand of 1000 Nm3/h are assumed,
  so the liquid oxygen saved does not confirm the paper's figure.
plant: {model: GasSeparation.Plants.OxygenVsa}
sample: 10
duration: 24 h
signals:
  demand: 1000
  ambient_temperature: {sine: 8, period: 24 h}
requirements:
  - {name: purity within 0.2 points, signal: purity, band: 0.2}
  - {name: nothing is vented, signal: vent_flow, max: 0}
  - {name: the swing is cut twentyfold, signal: purity, band: 0.07}  # with no control it is 1.44 points
  - {name: the flow moves calmly, signal: flow_setpoint, travel: 80}
totals:
  - {name: liquid oxygen, signal: lox_flow, against: fixed-flow}
baseline: {purity: 0.01, flow: 0.5}
codegen: {solver: osqp}  # CDAL takes a fifth of a second for each solve of this MPC
cases:
  fixed-flow:
    signals: {flow_setpoint: 934.8}  # which gives 90 % at the hottest hour
    requirements: &fixed
      - purity within 0.2 points: null
      - nothing is vented: null
      - the swing is cut twentyfold: null
      - {name: keeps the contract, signal: purity, min: 89.5}
  contract-flow:
    signals: {flow_setpoint: 940}  # which gives the contract's 89.5 % then
    requirements: *fixed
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
