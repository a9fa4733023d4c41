"""The built-in front end: from Modelica text to a flat model. It reads only the files that the model uses."""
