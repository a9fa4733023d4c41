within GasSeparation.Components;
model LiquidValve "A linear control valve for liquid"
  extends Restriction;
  parameter Real Cv = 10 "Flow coefficient when fully open, in US gal/min per sqrt(psi)";
  input Real stem(unit="1") "Position, from 0 (shut) to 1; the valve stops at either end";
protected
  constant Real toSI = 2.401514e-5 "From Cv, with water at 999 kg/m3";
equation
  m_flow = toSI*Cv*travel(stem)*sqrt(rho)*rootDp;
  annotation (Documentation(info="<html>
<p>Flashing in the valve is assumed not to limit the flow. No leakage and no lag.</p>
</html>"));
end LiquidValve;
