within GasSeparation;
package Thermodynamics "Phase properties and equilibrium"
end Thermodynamics;
