# After J. Macron, O. Roy, J. Pierquin and P. Rouchon, "Purity predictive model-based control of oxygen vacuum
# swing adsorption process" (2010), figure 6.
format: 2
description: >-
  The VSA's purity steps from 90 to 90.5 %. The demand of 1000 Nm3/h and the standard weather are assumed.
plant: {model: GasSeparation.Plants.OxygenVsa}
sample: 10
duration: 1 h
signals:
  demand: 1000
requirements:
  - {name: settles in 15 min, signal: purity, settling_time: 15 min, band: 0.025}
  - {name: overshoots by at most 10 %, signal: purity, overshoot: 10}
  - {name: the flow moves calmly, signal: flow_setpoint, travel: 60}
totals:
  - {name: liquid oxygen, signal: lox_flow, against: fixed-flow}
baseline: {purity: 0.01, flow: 0.5}
codegen: {solver: osqp}  # CDAL takes a fifth of a second for each solve of this MPC
cases:
  fixed-flow:
    signals: {flow_setpoint: 944.75}  # set once, to the flow that gives 90.5 %
    requirements:
      - settles in 15 min: null
      - overshoots by at most 10 %: null
      - {name: gets there in the end, signal: purity, setpoint: 90.5, final_error: 0.001}
  # By the SIMC rule from the published model, with the gain cut by 30 % for less overshoot.
  pid:
    requirements: &margins
      - {name: gain margin, loop: flow_setpoint, gain_margin: 2}
      - {name: phase margin, loop: flow_setpoint, phase_margin: 45}
    controllers:
      - {type: pid, measure: purity, setpoint: &setpoint 90.5, drive: flow_setpoint, limits: &limits [800, 1100],
         k: -12, ti: 410, td: 83}
  # The published model, reference and ratio. The horizon is assumed.
  pfc:
    requirements: *margins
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
