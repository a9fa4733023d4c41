package GasSeparation "Gas-separation plants for testing controllers"
  annotation (Documentation(info="<html>
<p>The library stands alone: it needs no other library. Components work in SI units. Each model in
<code>Plants</code> has plain inputs and outputs, in the units that plant engineers use.</p>
<p>The description of each number says whether it is published, fitted or assumed.</p>
</html>"));
end GasSeparation;
