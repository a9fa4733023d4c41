within GasSeparation.Components;
model GasValve "A linear control valve, by Fisher's universal gas sizing equation"
  extends Restriction;
  parameter Real Cg = 1000 "Gas sizing coefficient when fully open, in Fisher's US units";
  parameter Real C1(unit="1") = 35 "Ratio of the gas to the liquid sizing coefficient";
  input Real stem(unit="1") "Position, from 0 (shut) to 1; the valve stops at either end";
protected
  constant Real toSI = 4.018826e-7 "From 1.06 lb/h per sqrt(lb/ft3 psia)";
  Real angle(unit="rad") = min(59.638/C1*rootDp/sqrt(inlet.p), GasSeparation.Constants.pi/2)
    "Reaches a right angle when the flow chokes";
equation
  m_flow = toSI*Cg*travel(stem)*sqrt(rho*inlet.p)*sin(angle);
  annotation (Documentation(info="<html>
<p>The density form of the equation, which holds for a real gas. No leakage and no lag.</p>
</html>"));
end GasValve;
