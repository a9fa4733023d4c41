# Written by a Plantloop study. Delete this line to have suites collect it.
# The worst run of a sweep.
format: 1
folder: .
plant:
  modelica: Heater.mo
  parameters: {gain: 3}
sample: 10
duration: 100
signals: {power: 100, ambient: 10}
requirements:
- {name: cool, signal: temperature, max: 40}
