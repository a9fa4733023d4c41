within GasSeparation;
package Interfaces "Connectors"
end Interfaces;
