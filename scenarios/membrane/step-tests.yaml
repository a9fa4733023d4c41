# The identification in section 3.3 of the course report "Controller Design for a Gas Separator Plant" (2024).
format: 2
description: A step of each pressure difference on the report's simplified cascade, for plantloop identify.
plant: {model: GasSeparation.Plants.NonConservingMembraneCascade}
sample: 20
duration: 18000
signals:  # assumed
  dp1: {steps: [[100, 0.26]]}
  dp2: {steps: [[6000, 0.26]]}
  dp3: {steps: [[12000, 0.26]]}
identify: {method: steps, measure: [y1, y2, y3]}
requirements:
  - {name: the product gains from each step, signal: y3, min: 0.384, from: 16000}
baseline: {y1: 1e-5, y2: 1e-5, y3: 1e-5}
