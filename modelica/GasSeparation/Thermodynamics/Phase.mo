within GasSeparation.Thermodynamics;
model Phase "One phase of natural gas, by the Peng-Robinson equation of state"
  package Medium = GasSeparation.Media.NaturalGas;
  input Real p(unit="Pa", nominal=1e5) "Pressure";
  input Real T(unit="K") "Temperature";
  input Real x[Medium.n](each unit="1") "Mole fractions";
  Real Z(unit="1") "Compressibility factor; its start value picks the gas or the liquid root";
  Real phi[Medium.n](each unit="1") "Fugacity coefficients";
  Real M(unit="kg/mol") = Medium.molarMass*x "Molar mass";
  Real v(unit="m3/mol") = Z*R*T/p "Molar volume";
  Real h(unit="J/mol") "Molar enthalpy, zero for each pure ideal gas at 298.15 K";
  Real rho(unit="kg/m3") = M/v "Density";
protected
  constant Real R(unit="J/(mol.K)") = GasSeparation.Constants.R "Molar gas constant";
  constant Real T0(unit="K") = 298.15 "Reference temperature";
  constant Real Tc[Medium.n](each unit="K") = Medium.criticalTemperature "Critical temperatures";
  constant Real omega[Medium.n](each unit="1") = Medium.acentricFactor "Acentric factors";
  constant Real kappa[Medium.n](each unit="1") = 0.37464 .+ 1.54226*omega - 0.26992*omega.^2
    "How fast each attraction falls with temperature";
  constant Real rootTc[Medium.n] = {sqrt(Tc[i]) for i in 1:Medium.n} "Square roots of the critical temperatures";
  constant Real rootAc[Medium.n] = sqrt(0.45723553)*R*Tc./{sqrt(pc) for pc in Medium.criticalPressure}
    "Square roots of the critical attractions";
  constant Real bPure[Medium.n](each unit="m3/mol") = 0.07779607*R*Tc./Medium.criticalPressure "Covolumes";
  Real rootA[Medium.n] = rootAc.*(1 .+ kappa.*(1 .- sqrt(T)./rootTc)) "Square roots of the attractions";
  Real felt[Medium.n] = (1 .- Medium.interaction)*(x.*rootA) "Attraction of the mixture on each, over rootA";
  Real a(unit="Pa.m6/mol2") = (x.*rootA)*felt "Attraction of the mixture";
  Real TdadT(unit="Pa.m6/mol2") = -sqrt(T)*((x.*(rootAc.*kappa./rootTc))*felt) "T times da/dT";
  Real b(unit="m3/mol") = bPure*x "Covolume of the mixture";
  Real A(unit="1") = a*p/(R*T)^2 "Reduced attraction";
  Real B(unit="1") = b*p/(R*T) "Reduced covolume";
  Real L(unit="mol/m3") = log((Z + (1 + sqrt(2))*B)/(Z + (1 - sqrt(2))*B))/(2*sqrt(2)*b)
    "Factor common to the departure functions";
equation
  Z^3 - (1 - B)*Z^2 + (A - 3*B^2 - 2*B)*Z - (A*B - B^2 - B^3) = 0;
  phi = exp(bPure*((Z - 1 + a*L/(R*T))/b) - rootA.*felt*(2*L/(R*T)))/(Z - B);
  h = x*Medium.heatCapacity*{T - T0, (T^2 - T0^2)/2, (T^3 - T0^3)/3, (T^4 - T0^4)/4}
    + R*T*(Z - 1) + (TdadT - a)*L;
  annotation (Documentation(info="<html>
<p>Peng and Robinson's equation of 1976, with van der Waals mixing and no volume shift. Against a reference
Helmholtz model, expect about 2.5 K in a flash temperature and 5 % in density for this mixture.</p>
</html>"));
end Phase;
