within GasSeparation.Plants;
model SixPressureMembraneCascade "The membrane cascade, with the set point of each chamber's pressure as an input"
  input Real retentate1(unit="atm", min=0, start=1.5) "Wanted pressure ahead of the first membrane";
  input Real permeate1(unit="atm", min=0, start=0.5) "And behind it";
  input Real retentate2(unit="atm", min=0, start=1.15) "Ahead of the second";
  input Real permeate2(unit="atm", min=0, start=0.85) "And behind it";
  input Real retentate3(unit="atm", min=0, start=1.05) "Ahead of the third";
  input Real permeate3(unit="atm", min=0, start=0.95) "And behind it";
  input Real feed_flow(unit="mol/s", min=0, start=6) "Flow into the first stage";
  input Real feed_fraction(unit="1", min=0, max=1, start=0.2) "Oxygen in it";
  output Real y1(unit="1") = cascade.y1 "Oxygen in the first permeate";
  output Real y2(unit="1") = cascade.y2 "In the second";
  output Real y3(unit="1") = cascade.y3 "In the third, which is the product";
  output Real product_flow(unit="mol/s") = cascade.product_flow "Flow of the product";
  output Real least_flow(unit="mol/s") = cascade.least_flow "The smallest of the six outflows";

  MembraneCascade cascade(
    dp1=retentate1 - permeate1, stage1(middle=(retentate1 + permeate1)/2),
    dp2=retentate2 - permeate2, stage2(middle=(retentate2 + permeate2)/2),
    dp3=retentate3 - permeate3, stage3(middle=(retentate3 + permeate3)/2),
    feed_flow=feed_flow, feed_fraction=feed_fraction) "It starts steady at the inputs' start values";
  annotation (experiment(Tolerance=1e-7));
end SixPressureMembraneCascade;
