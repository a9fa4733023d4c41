within GasSeparation.Components;
model Drum "A vertical, adiabatic separator whose gas and liquid are in equilibrium"
  package Medium = GasSeparation.Media.NaturalGas;
  parameter Real volume(unit="m3") = 1 "Volume";
  parameter Real diameter(unit="m") = 0.5 "Diameter";
  parameter Real startPressure(unit="Pa") = 69e5 "Pressure at the start";
  parameter Real startLevel(unit="1") = 0.5 "Level at the start";
  GasSeparation.Interfaces.FluidPort inlet "Feed, into the gas space";
  GasSeparation.Interfaces.FluidPort gasOutlet "At the top";
  GasSeparation.Interfaces.FluidPort liquidOutlet "At the bottom";
  Real N[Medium.n](each unit="mol", each nominal=100) "Amount of each component";
  Real U(unit="J", nominal=1e7) "Internal energy";
  Real p(unit="Pa", start=startPressure, nominal=1e5) "Pressure of the gas";
  Real T(unit="K", start=277) "Temperature";
  Real level(unit="1") "Share of the height that is liquid";
  GasSeparation.Thermodynamics.Equilibrium state(p=p, T=T, z=z) "The two phases";
protected
  parameter Real height(unit="m") = volume/(GasSeparation.Constants.pi*diameter^2/4) "With flat ends (assumed)";
  parameter Real feedSplit(unit="1", start=0.95, fixed=false) "Share of the feed's moles that flashes at the start";
  Real total(unit="mol", start=8000*volume, nominal=1000) "Amount of all components";
  Real z[Medium.n](each unit="1") "Mole fractions of the whole contents";
  Real feed[Medium.n](each unit="mol/kg") = inStream(inlet.w)./Medium.molarMass "Of each component in the feed";
initial equation
  p = startPressure;
  level = startLevel;
  // The phases are those into which the feed flashes, so that the right outflows hold the drum steady.
  for i in 1:Medium.n - 1 loop
    feed[i]/sum(feed) = feedSplit*state.y[i] + (1 - feedSplit)*state.x[i];
  end for;
  inStream(inlet.h)/sum(feed) = feedSplit*state.gas.h + (1 - feedSplit)*state.liquid.h;
equation
  der(N) = (inlet.m_flow*inStream(inlet.w) + gasOutlet.m_flow*gasOutlet.w
    + liquidOutlet.m_flow*liquidOutlet.w)./Medium.molarMass;
  der(U) = inlet.m_flow*inStream(inlet.h) + gasOutlet.m_flow*gasOutlet.h + liquidOutlet.m_flow*liquidOutlet.h;

  N = total*z;
  sum(z) = 1;
  U = total*state.h - p*volume;
  volume = total*state.v;
  level = (1 - state.beta)*state.liquid.v/state.v;

  inlet.p = p;
  inlet.h = gasOutlet.h;
  inlet.w = gasOutlet.w;
  inlet.rho = gasOutlet.rho;

  gasOutlet.p = p;
  gasOutlet.h = state.gas.h/state.gas.M;
  gasOutlet.w = state.y.*Medium.molarMass/state.gas.M;
  gasOutlet.rho = state.gas.rho;

  liquidOutlet.p = p + state.liquid.rho*GasSeparation.Constants.g*height*level;
  liquidOutlet.h = state.liquid.h/state.liquid.M;
  liquidOutlet.w = state.x.*Medium.molarMass/state.liquid.M;
  liquidOutlet.rho = state.liquid.rho;

  assert(level > 0, "the drum has run dry");
  assert(level < 1, "the drum has filled with liquid");
  annotation (Documentation(info="<html>
<p>The states are the amount of each component and the internal energy, so both are conserved by construction.
Pressure, temperature and level follow from them by a flash at fixed volume and energy. The hydrostatic head
acts on the liquid outlet only. The walls hold no heat.</p>
</html>"));
end Drum;
