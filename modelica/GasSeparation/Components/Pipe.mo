within GasSeparation.Components;
model Pipe "A rough pipe in fully turbulent flow"
  extends Restriction;
  parameter Real diameter(unit="m") = 0.1 "Bore";
  parameter Real length(unit="m") = 10 "Length";
  parameter Real roughness(unit="m") = 4.57e-5 "Wall roughness (assumed: commercial steel)";
protected
  parameter Real area(unit="m2") = GasSeparation.Constants.pi*diameter^2/4 "Cross-section";
  parameter Real friction(unit="1") = 1/(2*log10(3.7*diameter/roughness))^2 "Darcy friction factor";
equation
  m_flow = area*sqrt(2*rho*diameter/(friction*length))*rootDp;
  annotation (Documentation(info="<html>
<p>Darcy's law with the rough-pipe friction factor. Two phases are assumed to move as one, at the upstream density.</p>
</html>"));
end Pipe;
