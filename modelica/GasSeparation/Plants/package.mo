within GasSeparation;
package Plants "Whole plants, ready to export"
end Plants;
