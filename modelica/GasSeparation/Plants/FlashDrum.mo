within GasSeparation.Plants;
model FlashDrum "A natural-gas flash drum between a feed line and two control valves"
  input Real gas_stem(unit="1", min=0, max=1, start=0.4144699) "Position of the gas valve";
  input Real liquid_stem(unit="1", min=0, max=1, start=0.409951) "Position of the liquid valve";
  input Real feed_pressure(unit="bar", start=70) "Pressure ahead of the feed pipe";
  output Real pressure(unit="bar") = drum.p/bar "Pressure in the drum";
  output Real level(unit="1") = drum.level "Share of the drum's height that is liquid";
  output Real temperature(unit="K") = drum.T "Temperature in the drum";
  output Real feed_flow(unit="kg/s") = pipe.m_flow "Mass flow into the drum";
  output Real gas_flow(unit="kg/s") = gasValve.m_flow "Mass flow of gas out of the drum";
  output Real liquid_flow(unit="kg/s") = liquidValve.m_flow "Mass flow of liquid out of the drum";

  GasSeparation.Components.Source source(
    p=feed_pressure*bar,
    composition={0.5202, 0.1504, 0.1180, 0.0167, 0.0462, 0.0098, 0.0090, 0.0006},
    vapourFraction=0.95) "Feed (published; the fractions sum to 0.8709 as printed)";
  GasSeparation.Components.Pipe pipe(diameter=0.152606, length=10) "Feed line (published, but for its roughness)";
  GasSeparation.Components.Drum drum(volume=3, diameter=0.5, startPressure=69e5, startLevel=0.5) "Drum (published)";
  GasSeparation.Components.GasValve gasValve(stem=gas_stem, Cg=200000, C1=34.8) "Gas valve (published)";
  GasSeparation.Components.LiquidValve liquidValve(stem=liquid_stem, Cv=100)
    "Liquid valve (published; its coefficient is assumed to be a Cv)";
  GasSeparation.Components.Sink gasSink(p=68.8e5) "Gas line (assumed)";
  GasSeparation.Components.Sink liquidSink(p=68.9e5) "Liquid line (assumed)";
protected
  constant Real bar(unit="Pa") = GasSeparation.Constants.bar "One bar";
equation
  connect(source.outlet, pipe.inlet);
  connect(pipe.outlet, drum.inlet);
  connect(drum.gasOutlet, gasValve.inlet);
  connect(gasValve.outlet, gasSink.inlet);
  connect(drum.liquidOutlet, liquidValve.inlet);
  connect(liquidValve.outlet, liquidSink.inlet);
  annotation (experiment(StopTime=300, Interval=0.02), Documentation(info="<html>
<p>It starts steady at 69 bar and half full, with the stems at their start values. The valves have no lag.</p>
<p>The sink pressures are assumed. They lie close to the drum's because the published gas valve would pass
26 times the gas flow if it choked.</p>
</html>"));
end FlashDrum;
