within GasSeparation.Membranes;
model Stage "Two well-mixed chambers of oxygen and nitrogen, with a membrane between them"
  parameter Real area(unit="m2") = 5 "Of the membrane (published)";
  parameter Real permeances[2](each unit="mol/(m2.s.Pa)") = {1e-5, 1e-6} "To oxygen and to nitrogen (published)";
  parameter Real volume(unit="m3") = 25 "Of each chamber (published)";
  parameter Real gains[2](each unit="mol/(s.atm)") = {20, 20} "Of the retentate's and the permeate's pressure loop";
  parameter Boolean oneWay = true "Whether the outflows stop at zero";
  parameter Boolean createsOxygen = false "Whether the retentate keeps the inflow's fraction, whatever permeates";
  parameter Real startDifference(unit="atm") = 1 "It starts steady at this pressure difference";
  parameter Real startInflow(unit="mol/s") = 6 "And at this inflow";
  parameter Real startFraction(unit="1") = 0.2 "And at this fraction of it";
  parameter Real yStart(unit="1", fixed=false, start=0.4) "Oxygen in the permeate at the start";
  parameter Real permeateStart(unit="mol/s", fixed=false, start=0.3) "Its flow at the start";
  input Real dp(unit="atm") "Wanted pressure difference, split evenly about the middle";
  input Real middle(unit="atm") = 1 "Mean of the two wanted pressures (assumed)";
  input Real inflow(unit="mol/s") "Flow into the retentate's chamber";
  input Real fraction(unit="1") "Oxygen in the inflow";
  Real retained(unit="mol", nominal=1000) "Gas in the retentate's chamber";
  Real retainedOxygen(unit="mol", nominal=1000) "Oxygen in it";
  Real passed(unit="mol", nominal=1000) "Gas in the permeate's chamber";
  Real passedOxygen(unit="mol", nominal=1000) "Oxygen in it";
  Real x(unit="1") = retainedOxygen/retained "Oxygen in the retentate";
  Real y(unit="1") = passedOxygen/passed "Oxygen in the permeate";
  PressureLoop retentate(gain=gains[1], oneWay=oneWay, p=c*retained, setpoint=middle + dp/2) "Lets the retentate out";
  PressureLoop permeate(gain=gains[2], oneWay=oneWay, p=c*passed, setpoint=middle - dp/2) "Lets the permeate out";
protected
  constant Real atm(unit="Pa") = 101300 "The report's unit of pressure";
  parameter Real c(unit="atm/mol") = 8.314*273.15/(volume*atm) "Pressure of one mole, with the report's R and T";
  parameter Real a(unit="mol/(s.atm)") = area*permeances[1]*atm "Conductance to oxygen";
  parameter Real b(unit="mol/(s.atm)") = area*permeances[2]*atm "Conductance to nitrogen";
  parameter Real high(unit="atm") = 1 + startDifference/2 "The retentate's pressure at the start";
  parameter Real low(unit="atm") = 1 - startDifference/2 "The permeate's";
  parameter Real xStart(unit="1", fixed=false, start=0.3) "Oxygen in the retentate at the start";
  Real oxygenFlux(unit="mol/s") = a*(x*retentate.p - y*permeate.p) "Through the membrane";
  Real nitrogenFlux(unit="mol/s") = b*((1 - x)*retentate.p - (1 - y)*permeate.p) "Through the membrane";
initial equation
  permeateStart*yStart = a*(xStart*high - yStart*low);
  permeateStart*(1 - yStart) = b*((1 - xStart)*high - (1 - yStart)*low);
  if createsOxygen then
    xStart = startFraction;
  else
    startInflow*startFraction = (startInflow - permeateStart)*xStart + permeateStart*yStart;
    retainedOxygen = xStart*high/c;
  end if;
  retained = high/c;
  passed = low/c;
  passedOxygen = yStart*low/c;
  retentate.integral = startInflow - permeateStart;
  permeate.integral = permeateStart;
equation
  der(retained) = inflow - retentate.outflow - oxygenFlux - nitrogenFlux;
  if createsOxygen then
    retainedOxygen = fraction*retained;
  else
    der(retainedOxygen) = inflow*fraction - retentate.outflow*x - oxygenFlux;
  end if;
  der(passed) = oxygenFlux + nitrogenFlux - permeate.outflow;
  der(passedOxygen) = oxygenFlux - permeate.outflow*y;
end Stage;
