# An economic MPC, which L. Wu and M. Nauta name as their next step, on the day of day-night.yaml. All settings are assumed.
format: 2
description: >-
  The VSA uses as little liquid oxygen as it can through a day, at a purity of at least 89.8 %. Nearly all that it
  saves comes from running at that limit, where the other controller aims at 90 %.
plant: {model: GasSeparation.Plants.OxygenVsa}
sample: 1 min
duration: 24 h
signals:
  demand: 1000
  ambient_temperature: {sine: 8, period: 24 h}
requirements:
  - {name: purity of at least 89.8 %, signal: purity, min: 89.8}
  - {name: purity of at most 90.2 %, signal: purity, max: 90.2}
  - {name: the flow moves calmly, signal: flow_setpoint, travel: 100}
  - {name: every solve succeeds, signal: mpc.status, max: 0}
totals:
  - {name: liquid oxygen, signal: lox_flow, against: tracking}
cases:
  tracking:
    controllers:
      - &mpc
        type: nonlinear-mpc
        sample: 5 min
        measure: purity
        setpoint: 90
        drive: flow_setpoint
        disturbances: ambient_temperature
        state: plant
        horizon: 6
        move_weights: 0.002
        limits: [800, 1100]
  economic:
    controllers:
      - <<: *mpc
        setpoint: []
        cost: demand - flow  # which is the liquid that makes up the rest
        move_weights: 1
        output_limits: [89.85, 100]  # with room for the weather to change within a sample
        soft_limits: 1e5
