package Parts "A small library with the language features that the Modelica Standard Library leans on"
  type Angle = Real(unit="rad");
  type Speed = Real(unit="rad/s");
  type Temperature = Real(unit="K", min=0, start=288.15, nominal=300);
  type Start = enumeration(free "As the start value says", steady "At rest");
  connector RealInput = input Real;
  connector RealOutput = output Real;
  annotation (version="1.0.0", Icon(graphics={Line(points={{0, 0}, {1, 1}})}));
end Parts;
