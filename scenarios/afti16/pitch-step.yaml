# The matrices, limits and weights are published: the AFTI case study of L. Wu's EIQP solver.
format: 2
description: The unstable AFTI-16 aircraft pitches to 10 degrees and back, within a hard limit on angle of attack.
plant: {modelica: Afti16.mo}
sample: 0.05
duration: 10
signals:
  pitch_setpoint: {steps: [[0, 10], [5, 0]]}
controllers:
  - type: linear-mpc
    measure: [attack, pitch]
    setpoint: [0, pitch_setpoint]
    drive: [elevator, flaperon]
    horizon: 5
    output_weights: 10
    move_weights: 0.1
    limits: [-25, 25]
    output_limits: [[-0.5, 0.5], [-100, 100]]
    state: plant
    offset_free: false
requirements:
  - {name: angle of attack within its limit, signal: attack, min: -0.5001, max: 0.5001}
  - {name: pitch reaches 10 degrees, signal: pitch, min: 9.95, max: 10.05, from: 3, to: 5}
  - {name: pitch returns, signal: pitch, min: -0.05, max: 0.05, from: 8}
  - {name: every solve succeeds, signal: mpc.status, max: 0}
baseline: {attack: 0.01, pitch: 0.05}
