within GasSeparation.Interfaces;
connector FluidPort "A natural-gas stream"
  package Medium = GasSeparation.Media.NaturalGas;
  Real p(unit="Pa", nominal=1e5) "Pressure";
  flow Real m_flow(unit="kg/s") "Mass flow into the component";
  stream Real h(unit="J/kg") "Specific enthalpy of what flows out";
  stream Real w[Medium.n](each unit="1") "Mass fractions of what flows out";
  stream Real rho(unit="kg/m3") "Density of what flows out, so that a valve needs no flash of its own";
end FluidPort;
