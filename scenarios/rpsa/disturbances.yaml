# M. Urich's thesis (Lehigh University, 2018), section 5.2, names these three disturbances beside the product's flow,
# but shows no run of them. Their sizes are assumed.
format: 2
description: The oxygen concentrator meets less feed, less purge and a higher regulator, with and without MPC.
include: parts/concentrator.yaml
duration: 380 cycles
signals:
  feed_flow: {pulse: -4, at: 20, width: 40}
  purge_flow: {pulse: -5, at: 140, width: 40}
  adsorption_pressure: {pulse: 0.4, at: 300, width: 40}
requirements:
  - {name: purity with less feed, signal: purity, from: 20, to: 139,
     <<: &against {metric: max_error, against: open-loop, ratio: 0.65}}
  - {name: purity with less purge, signal: purity, from: 140, to: 299, <<: *against}
  - {name: pressure with a higher regulator, signal: tank_pressure, from: 300, <<: *against}
cases:
  open-loop:
    baseline: {purity: 0.05, tank_pressure: 0.005}
  mpc:
    include: parts/mpc.yaml
    requirements:
      - {name: the tank holds 2.5 bar, signal: tank_pressure, min: 2.5}
