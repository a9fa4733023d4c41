within GasSeparation.Components;
model Sink "Takes any flow at a fixed pressure"
  package Medium = GasSeparation.Media.NaturalGas;
  parameter Real p(unit="Pa") = 1e5 "Pressure";
  GasSeparation.Interfaces.FluidPort inlet "Intake";
equation
  inlet.p = p;
  // Nothing flows back out, since every restriction is non-return.
  inlet.h = 0;
  inlet.w = ones(Medium.n)/Medium.n;
  inlet.rho = 1;
end Sink;
