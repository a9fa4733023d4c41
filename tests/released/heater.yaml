format: 1
plant: {modelica: Heater.mo, parameters: {gain: 2}}
sample: 10
duration: 100
signals: {power: 100, ambient: 10}
requirements:
  - {name: cool, signal: temperature, max: 40}
baseline: {temperature: 0.1}
sweep: {grid: {plant.parameters.gain: [0.5, 1, 2, 3]}}
cases:
  as-it-is: {baseline: null}
  own-plant: {plant: {modelica: Heater.mo}}
  own-signals: {signals: {power: 50}, baseline: {power: 1}}
  own-requirements: {requirements: [{name: warm, signal: temperature, min: 30, from: 60}]}
  nothing: {signals: null, requirements: [], baseline: {}}
  recovers:
    signals: {power: {pulse: 100, at: 10, width: 10}}
    requirements: [{signal: temperature, recovery_time: 90, band: 2}]
    baseline: null
