within GasSeparation.Thermodynamics;
model Equilibrium "Gas and liquid in equilibrium"
  package Medium = GasSeparation.Media.NaturalGas;
  input Real p(unit="Pa", start=69e5, nominal=1e5) "Pressure";
  input Real T(unit="K", start=277) "Temperature";
  input Real z[Medium.n](each unit="1") "Mole fractions of both phases together";
  Real beta(unit="1", start=0.5) "Share of the moles that is gas";
  Real y[Medium.n](each unit="1", start={0.795, 0.119, 0.06, 0.006, 0.016, 0.002, 0.002, 0.0001})
    "Mole fractions in the gas";
  Real x[Medium.n](each unit="1", start={0.39, 0.181, 0.205, 0.037, 0.12, 0.032, 0.031, 0.003})
    "Mole fractions in the liquid";
  Phase gas(p=p, T=T, x=y, Z(start=0.68)) "The gas";
  Phase liquid(p=p, T=T, x=x, Z(start=0.23)) "The liquid";
  Real M(unit="kg/mol") = beta*gas.M + (1 - beta)*liquid.M "Molar mass of both phases together";
  Real v(unit="m3/mol") = beta*gas.v + (1 - beta)*liquid.v "Molar volume of both phases together";
  Real h(unit="J/mol") = beta*gas.h + (1 - beta)*liquid.h "Molar enthalpy of both phases together";
equation
  y.*gas.phi = x.*liquid.phi;
  z = beta*y + (1 - beta)*x;
  sum(y) = sum(x);
  assert(liquid.rho > 1.01*gas.rho, "gas and liquid have become one phase at " + String(p/1e5) + " bar");
  annotation (Documentation(info="<html>
<p>Both phases must exist. The start values suit natural gas near 70 bar and 277 K.</p>
</html>"));
end Equilibrium;
