# The test of L. Wu and M. Nauta, "A rapid-prototype MPC tool based on gPROMS platform", section IV. The step
# of the feed after it is ours, since the level steps alone would pass with the gas valve left as it is.
format: 2
description: The flash drum's level steps to 0.4, 0.5 and 0.4 at 69 bar, and then its feed rises by a tenth.
plant: {model: GasSeparation.Plants.FlashDrum}
sample: 0.02
duration: 320
signals:
  level_setpoint: {steps: [[0, 0.4], [100, 0.5], [200, 0.4]]}
  feed_pressure: {steps: [[300, 70.2]]}
requirements:
  - {name: pressure within 0.05 bar, signal: pressure, min: 68.95, max: 69.05}
  - {name: level ends at 0.4, signal: level, min: 0.39, max: 0.41, from: 90, to: 100}
  - {name: level ends at 0.5, signal: level, min: 0.49, max: 0.51, from: 190, to: 200}
  - {name: level ends at 0.4 again, signal: level, min: 0.39, max: 0.41, from: 290, to: 300}
  - {name: pressure returns after the feed step, signal: pressure, band: 0.005, from: 305}
  - {name: the gas valve moves calmly, signal: gas_stem, travel: 0.5}
  - {name: the liquid valve moves calmly, signal: liquid_stem, travel: 25}
baseline: {level: 0.002, pressure: 0.002}
cases:
  # The published gains, read on assumed spans of 100 bar, 100 kg/s and the whole level. They are meant for
  # continuous control, and chatter when sampled. So the gains are kept, and the two controllers that move
  # a valve filter their own output with a lag of 1 s (assumed).
  pid:
    requirements:
      - {name: the flow set point moves calmly, signal: flow_setpoint, travel: 100}
    controllers:
      - {type: pid, measure: pressure, setpoint: 69, drive: gas_stem,
         k: -10, ti: 5, limits: [0, 1], output_filter: 1}
      - {type: pid, measure: level, setpoint: level_setpoint, drive: flow_setpoint,
         k: -1000, ti: 1, limits: [0, 10], initial: 4.388375}
      - {type: pid, measure: liquid_flow, setpoint: flow_setpoint, drive: liquid_stem,
         k: 1, ti: 10, limits: [0, 1], output_filter: 1}
  # The published horizon, weights and discretisation, with the state read from the plant as in the paper.
  # It also reads the feed's pressure, since it has no integral action.
  linear-mpc:
    controllers:
      - &mpc
        type: linear-mpc
        measure: [pressure, level]
        setpoint: [69, level_setpoint]
        drive: [gas_stem, liquid_stem]
        disturbances: feed_pressure
        horizon: 10
        output_weights: 100
        move_weights: 1
        limits: [0, 1]
        discretization: euler
        state: plant
        offset_free: false
  sl-mpc:
    controllers:
      - {<<: *mpc, type: sl-mpc}
  # The published horizon of 0.2 s is why those two ring. This one looks 1 s ahead.
  longer-horizon:
    codegen: {solver: osqp}  # CDAL is slow on this horizon
    requirements:
      - {name: the liquid valve moves calmly, signal: liquid_stem, travel: 5}
    controllers:
      - {<<: *mpc, horizon: 50, control_horizon: 10}
