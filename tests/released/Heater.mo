model Heater
  parameter Real gain = 1;
  input Real power(unit="W", min=0, max=500), ambient(unit="degC", start=20);
  output Real temperature(unit="degC", start=20, fixed=true);
equation
  250*der(temperature) = gain*power - 5*(temperature - ambient);
end Heater;
