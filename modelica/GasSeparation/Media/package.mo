within GasSeparation;
package Media "Data of the mixtures"
end Media;
