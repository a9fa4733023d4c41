# The three studies of M. Urich's thesis (Lehigh University, 2018), section 6.3. It publishes the form of the
# constraints and the 50 cycles. The limits, the constraints' values and the factors are assumed.
format: 2
description: Step timings for a purity, the highest product flow, and the least feed, by plantloop optimize.
plant: {model: GasSeparation.Plants.RapidPsa}
sample: cycle
duration: 50 cycles
cycle:
  tolerance: 1e-3
  outputs:
    inlet_adsorbed: {signal: inlet_pressure, end_of: adsorb}
    outlet_adsorbed: {signal: outlet_pressure, end_of: adsorb}
    tank_adsorbed: {signal: tank_pressure, end_of: adsorb}
    outlet_blown_down: {signal: outlet_pressure, end_of: blowdown}
signals: {t_pressurize: 0.5, t_adsorb: 2.4, t_blowdown: 2.5, t_purge: 1.5,
          feed_flow: 41.3, product_flow: 1, adsorption_pressure: 3}
allow: [unchecked]  # a plain run only shows where the searches start
cases:
  purity-90:
    optimize: &timings
      variables: &durations
        signals.t_pressurize: [0.3, 1.5]
        signals.t_adsorb: [1.5, 7]
        signals.t_blowdown: [1, 7]
        signals.t_purge: [0.3, 2.5]
      average: 5
      evaluations: 80
      constraints:
        - &filling {name: the bed feeds the tank, of: {outlet_adsorbed.final: 1, tank_adsorbed.final: -1}, min: 0}
        - &reached {name: the bed reaches its pressure, of: {inlet_adsorbed.final: 1, adsorption_pressure.final: -1}, min: 0}
        - &drop {name: the bed's pressure drop, of: {inlet_adsorbed.final: 1, outlet_adsorbed.final: -1}, min: 0, max: 0.3, scale: 1}
        - &vented {name: the bed blows down, of: outlet_blown_down.final, max: 1.05}
        - &stocked {name: the tank after the purge, of: tank_pressure.final, min: 2.5}
        - &length {name: cycle time, min: 4, max: 15,
                   of: {signals.t_pressurize: 1, signals.t_adsorb: 1, signals.t_blowdown: 1, signals.t_purge: 1}}
        - {name: purity, of: purity.final, equals: 90, within: 0.5}
  purity-85:
    optimize:
      <<: *timings
      constraints: [*filling, *reached, *drop, *vented, *stocked, *length,
                    {name: purity, of: purity.final, equals: 85, within: 0.5}]
  purity-80:
    optimize:
      <<: *timings
      constraints: [*filling, *reached, *drop, *vented, *stocked, *length,
                    {name: purity, of: purity.final, equals: 80, within: 0.5}]
  most-product:
    optimize:
      <<: *timings
      variables: {<<: *durations, signals.feed_flow: [25, 60], signals.product_flow: [0.5, 2.5]}
      maximize: {signals.product_flow: 1, signals.feed_flow: -0.001}
  least-feed:
    optimize:
      <<: *timings
      variables: {<<: *durations, signals.feed_flow: [15, 60], signals.adsorption_pressure: [2, 3.5]}
      minimize: {signals.feed_flow: 0.025, signals.adsorption_pressure: 0.33}
