model Cstr "A jacketed stirred tank with one exothermic first-order reaction"
  input Real coolant_temperature(unit="K", start=292) "Temperature in the jacket";
  input Real feed_temperature(unit="K", start=300) "Temperature of the feed";
  input Real feed_concentration(unit="kmol/m3", start=10) "Reactant in the feed";
  output Real concentration(unit="kmol/m3", start=8.5698, fixed=true) "Reactant in the tank";
  output Real temperature(unit="K", start=311.2639, fixed=true) "Temperature in the tank";
  parameter Real dilution(unit="1/h") = 1 "Flow over volume (published)";
  parameter Real k0(unit="1/h") = 34930800 "Pre-exponential factor (published)";
  parameter Real activation(unit="K") = 5963.618 "Activation energy over the gas constant (published)";
  parameter Real heating(unit="K.m3/kmol") = 11.92 "Heat of reaction over heat capacity (published)";
  parameter Real cooling(unit="1/h") = 0.3 "Jacket conductance over heat capacity (published)";
protected
  constant Real hour(unit="s/h") = 3600 "The rates are per hour, and time is in seconds";
  Real rate(unit="kmol/(m3.h)") = k0*exp(-activation/temperature)*concentration "Rate of reaction";
equation
  hour*der(concentration) = dilution*(feed_concentration - concentration) - rate;
  hour*der(temperature) = dilution*(feed_temperature - temperature) + heating*rate
    - cooling*(temperature - coolant_temperature);
end Cstr;
