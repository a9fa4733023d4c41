within GasSeparation.Plants;
model RapidPsa "A single-bed rapid PSA oxygen concentrator"
  input Real feed_valve(unit="1", min=0, max=1, start=0) "Lets air into the feed end";
  input Real product_valve(unit="1", min=0, max=1, start=0) "Lets product into the tank";
  input Real vent_valve(unit="1", min=0, max=1, start=0) "Opens the feed end to the room";
  input Real purge_valve(unit="1", min=0, max=1, start=0) "Lets tank gas into the product end";
  input Real feed_flow(unit="SLPM", min=0, start=41.3) "Set point of the feed (fitted)";
  input Real purge_flow(unit="SLPM", min=0, start=10.7) "Set point of the purge (fitted)";
  input Real product_flow(unit="SLPM", min=0, start=1) "Set point of the flow to the user (published)";
  input Real adsorption_pressure(unit="bar", min=0, start=3) "Set point of the back-pressure regulator (assumed)";
  output Real purity(unit="%") = 100*tank.y[2] "Oxygen in the tank";
  output Real tank_pressure(unit="bar") = tank.p/bar "Absolute pressure in the tank";
  output Real inlet_pressure(unit="bar") = bed.p[1]/bar "At the bed's feed end";
  output Real outlet_pressure(unit="bar") = bed.p[cells]/bar "At the bed's product end";

  parameter Integer cells = 20 "Number of cells in the bed";
  parameter Real capacity(unit="1") = 0.48 "Share of the published loadings that the fresh bed holds (fitted)";
  parameter Real ageing(unit="1", min=0, max=1) = 1 "Share of the fresh bed's capacity that is left";
  parameter Real supplyPressure(unit="Pa") = 3.7e5 "Of the air ahead of the feed's controller (fitted)";
  parameter Real ambient(unit="K") = 298.15 "Temperature of the room, the feed and the tank (assumed)";
  parameter Real air[3](each unit="1") = {0.7812, 0.2095, 0.0093} "N2, O2 and Ar in dry air (assumed)";
  parameter Boolean backflow = false "Whether tank gas flows back into the bed while the product valve is open";
  parameter Boolean compressor = false "Whether the compressor's curve limits the feed";
  parameter Real curvePressures[4](each unit="bar") = {1, 2, 3, 4} "Rising discharge pressures (assumed)";
  parameter Real curveFlows[4](each unit="SLPM") = {62, 52, 40, 26} "What the compressor delivers at each (assumed)";

  GasSeparation.Gas.AdsorptionBed bed(
    n=3,
    cells=cells,
    redeclare GasSeparation.Isotherms.Langmuir isotherm(
      n=3,
      cells=cells,
      sites=2,
      qs={{1.5, 1.5, 1.5}, {0.6613, 1.5, 1.5}},
      b0=fill(1e-10, 2, 3),
      E={{27923.9, 19606.9, 19606.9}, {27923.9, 22906.2, 22906.2}}),
    length=0.127, diameter=0.05, voidage=0.35, porosity=0.33, particleDiameter=0.4e-3, particleDensity=1035,
    solidHeat=1172, capacity=capacity*ageing, k={42.84, 104.07, 104.07}, heats={25451.65, 14661.44, 14661.44},
    molarMass={0.028013, 0.031999, 0.039948}, viscosity=1.85e-5, dispersivity=3.175e-3, wallTransfer=20,
    ambient=ambient, startFractions=air)
    "LiLSX (published, but for the diameters, the viscosity and the wall, which are assumed, and the dispersivity)";
  GasSeparation.Gas.Tank tank(n=3, volume=2.5e-3, T=ambient, startFractions=air) "Product tank (fitted)";
  GasSeparation.Gas.Reservoir supply(n=3, p=supplyPressure, T=ambient, y=air) "Compressed air";
  GasSeparation.Gas.Reservoir room(n=3, p=GasSeparation.Constants.atmosphere, T=ambient, y=air) "The room";
  GasSeparation.Gas.FlowController feed(n=3, opening=feed_valve, setpoint=feedLimited*slpm) "Feed";
  GasSeparation.Gas.FlowController purge(n=3, opening=purge_valve, setpoint=purge_flow*slpm) "Purge";
  GasSeparation.Gas.FlowController product(n=3, opening=1, setpoint=product_flow*slpm) "To the user";
  GasSeparation.Gas.Orifice vent(n=3, opening=vent_valve, K=8.923e-7) "120 SLPM/bar (assumed)";
  GasSeparation.Gas.BackPressureRegulator regulator(
    n=3, opening=product_valve, setpoint=adsorption_pressure*bar, K=1.487e-7) "20 SLPM/bar (assumed)";
  GasSeparation.Gas.BackPressureRegulator leak(n=3, opening=product_valve, setpoint=0, K=2.71e-7) if backflow
    "From the tank to the bed (assumed, with a fitted size)";
protected
  constant Real bar(unit="Pa") = GasSeparation.Constants.bar "One bar";
  constant Real slpm(unit="mol/s") = GasSeparation.Constants.slpm "One standard litre a minute";
  Real feedLimited(unit="SLPM") = if compressor
    then min(feed_flow, GasSeparation.Gas.curve(inlet_pressure, curvePressures, curveFlows)) else feed_flow
    "The set point, as far as the compressor can meet it";
equation
  connect(supply.port, feed.a);
  connect(feed.b, bed.feedEnd);
  connect(bed.feedEnd, vent.a);
  connect(vent.b, room.port);
  connect(bed.productEnd, regulator.a);
  connect(regulator.b, tank.port);
  connect(tank.port, leak.a);
  connect(leak.b, bed.productEnd);
  connect(tank.port, purge.a);
  connect(purge.b, bed.productEnd);
  connect(tank.port, product.a);
  connect(product.b, room.port);
  annotation (experiment(Tolerance=1e-3), Documentation(info="<html>
<p>The device of M. Urich's thesis (Lehigh University, 2018). It starts full of air at room pressure, with all valves
shut. A recipe switches them: see <code>Resources/Recipes/RapidPsa.yaml</code>.</p>
<p>The adsorbent's data are those of Arora and Hasan, Scientific Reports 11 (2021) 14317. We assume that the species
compete for each site, and that argon adsorbs like oxygen, which caps the purity at 95.75 %.</p>
<p>The thesis gives no size, flow or pressure of the rig. The capacity, the feed and purge flows, the tank's volume and
the supply pressure are fitted to its results, at a dispersivity of half a cell of 20. The fit is not unique.</p>
</html>"));
end RapidPsa;
