within GasSeparation.Components;
function travel "A stem position, kept between its stops"
  input Real stem(unit="1") "Position asked for";
  output Real position(unit="1") "Position reached";
algorithm
  // Unlike min and max, this keeps a slope of 1 at the stops, so a linearised valve can still leave them.
  position := smooth(0, if stem < 0 then 0 elseif stem > 1 then 1 else stem);
end travel;
