within GasSeparation.Media;
package NaturalGas "Methane, ethane, propane, i-butane, n-butane, i-pentane, n-pentane and n-hexane"
  constant Integer n = 8 "Number of components";
  constant Real molarMass[n](each unit="kg/mol") =
    {16.04246, 30.06904, 44.09562, 58.1222, 58.1222, 72.14878, 72.14878, 86.17536}*1e-3
    "Molar masses (published)";
  constant Real criticalTemperature[n](each unit="K") =
    {190.564, 305.322, 369.89, 407.81, 425.125, 460.35, 469.7, 507.82}
    "Critical temperatures (published)";
  constant Real criticalPressure[n](each unit="Pa") =
    {4599200, 4872200, 4251200, 3629000, 3796000, 3378000, 3367500, 3044100}
    "Critical pressures (published)";
  constant Real acentricFactor[n](each unit="1") =
    {0.01142, 0.0995, 0.1521, 0.184, 0.201, 0.2274, 0.251, 0.3}
    "Acentric factors (published)";
  constant Real heatCapacity[n, 4] = {
    {41.62860268, -0.09453666, 0.0003106821314, -2.015938776e-07},
    {41.5163498, -0.09454715382, 0.0006001130064, -5.357302932e-07},
    {45.87110627, -0.07927162782, 0.0008041213702, -7.690009422e-07},
    {48.27801436, -0.0239520253, 0.0008837437916, -8.695005002e-07},
    {69.74042144, -0.1643863111, 0.00122543641, -1.176559884e-06},
    {19.01059626, 0.3031442899, 0.0001888596908, -2.747988201e-07},
    {92.59688174, -0.2763572823, 0.001738307684, -1.684319166e-06},
    {135.2766355, -0.5926861929, 0.00292532583, -2.863465139e-06}}
    "Ideal-gas heat capacities in J/(mol.K), as cubics in T (fitted from 200 to 400 K, within 0.09 %)";
  constant Real interaction[n, n](each unit="1") = {
    {      0, -0.0059,  0.0119,  0.0256,  0.0185, -0.0056,   0.023,    0.04},
    {-0.0059,       0,  0.0011, -0.0067,  0.0089,       0,  0.0078,   -0.04},
    { 0.0119,  0.0011,       0, -0.0078,  0.0033,  0.0111,  0.0267,  0.0007},
    { 0.0256, -0.0067, -0.0078,       0, -0.0004,       0,       0,       0},
    { 0.0185,  0.0089,  0.0033, -0.0004,       0,       0,  0.0174, -0.0056},
    {-0.0056,       0,  0.0111,       0,       0,       0,       0,       0},
    {  0.023,  0.0078,  0.0267,       0,  0.0174,       0,       0,       0},
    {   0.04,   -0.04,  0.0007,       0, -0.0056,       0,       0,       0}}
    "Peng-Robinson binary interaction parameters (published; 0 where the table has none)";
  annotation (Documentation(info="<html>
<p>The pure-component constants are those of the Python package chemicals 1.5.2. The heat capacities are
fitted to those of thermo 0.6.1. The interaction parameters are from the ChemSep Peng-Robinson table.</p>
</html>"));
end NaturalGas;
