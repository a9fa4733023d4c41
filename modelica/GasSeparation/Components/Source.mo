within GasSeparation.Components;
model Source "A two-phase feed at a given pressure and vapour fraction"
  package Medium = GasSeparation.Media.NaturalGas;
  parameter Real composition[Medium.n](each unit="1") = ones(Medium.n) "Mass fractions; they are normalised";
  parameter Real vapourFraction(unit="1") = 0.95 "Share of the mass that is gas";
  input Real p(unit="Pa", nominal=1e5) "Pressure";
  GasSeparation.Interfaces.FluidPort outlet "Delivery";
  Real T(unit="K", start=277) "Temperature";
  GasSeparation.Thermodynamics.Equilibrium state(p=p, T=T, z=moles/sum(moles), beta(start=vapourFraction))
    "The feed's two phases";
protected
  parameter Real moles[Medium.n](each unit="mol/kg") = composition./Medium.molarMass "Of each component";
equation
  state.beta*state.gas.M = vapourFraction*state.M;
  outlet.p = p;
  outlet.h = state.h/state.M;
  outlet.w = composition/sum(composition);
  outlet.rho = state.M/state.v;
end Source;
