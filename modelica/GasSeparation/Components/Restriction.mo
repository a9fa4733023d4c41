within GasSeparation.Components;
partial model Restriction "An adiabatic, non-return flow path that holds nothing"
  GasSeparation.Interfaces.FluidPort inlet "Upstream side";
  GasSeparation.Interfaces.FluidPort outlet "Downstream side";
  Real m_flow(unit="kg/s") = inlet.m_flow "Mass flow";
  Real dp(unit="Pa") = max(inlet.p - outlet.p, 0) "Pressure drop";
protected
  constant Real dpSmall(unit="Pa") = 1 "Below this drop, the flow is linear in it (assumed)";
  Real rho(unit="kg/m3") = inStream(inlet.rho) "Upstream density";
  Real rootDp = dp/sqrt(sqrt(dp^2 + dpSmall^2)) "sqrt(dp), with a finite slope at zero";
equation
  inlet.m_flow + outlet.m_flow = 0;
  outlet.h = inStream(inlet.h);
  outlet.w = inStream(inlet.w);
  outlet.rho = inStream(inlet.rho);
  inlet.h = inStream(outlet.h);
  inlet.w = inStream(outlet.w);
  inlet.rho = inStream(outlet.rho);
end Restriction;
