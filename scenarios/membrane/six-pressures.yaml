# The LQR of section 4.2 of the course report "Controller Design for a Gas Separator Plant" (2024), which moves the
# set points of all six chambers. The report gives no weights or limits, so they are assumed. The limits are those of
# enrichment.yaml, shared between the two sides of each membrane.
format: 2
description: The test of membrane/enrichment, under an LQR that sets each of the six pressures by itself.
include: enrichment.yaml
plant: {model: GasSeparation.Plants.SixPressureMembraneCascade}
signals:
  dp1: {expression: retentate1 - permeate1, unit: atm}
  dp2: {expression: retentate2 - permeate2, unit: atm}
  dp3: {expression: retentate3 - permeate3, unit: atm}
baseline: null
cases: null
requirements:
  - {name: the last permeate's pressure moves calmly, signal: permeate3, travel: 0.5}
controllers:
  - type: lqr
    measure: [y1, y2, y3]
    setpoint: [r1, r2, r3]
    drive: [retentate1, permeate1, retentate2, permeate2, retentate3, permeate3]
    limits: [[1.25, 1.75], [0.25, 0.75], [1.075, 1.19], [0.81, 0.925], [1.02, 1.0625], [0.9375, 0.98]]
    move_limits: [[-0.0025, 0.0025], [-0.0025, 0.0025], [-0.00125, 0.00125], [-0.00125, 0.00125],
                  [-0.0005, 0.0005], [-0.0005, 0.0005]]
    output_weights: 100
    input_weights: [2, 2, 6, 6, 20, 20]
    integral_weights: 1e-5
    observer: luenberger
    observer_time: 1500
