# The plant is in degC, and rig-in-kelvin.yaml in K.
plant: {modelica: Heater.mo}
sample: 1
duration: 60
signals: {power: 100}
requirements:
  - {name: warm, signal: temperature, min: 30, from: 50}
