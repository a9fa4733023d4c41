within GasSeparation;
package Components "Equipment that plants are built from"
end Components;
