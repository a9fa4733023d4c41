# 20 W lead to 20 + 4 (1 - exp(-20/50)) = 21.3 degC from cold, and 400 W to 46.4. So `weak` passes only on the heat of `strong`.
plant: {modelica: Heater.mo}
sample: 1
duration: 20
requirements:
  - {name: warm in time, signal: temperature, min: 28, from: 20}
cases:
  strong: {signals: {power: 400}}
  weak: {signals: {power: 20}}
