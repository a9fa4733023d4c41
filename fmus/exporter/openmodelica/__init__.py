"""OpenModelica as the second front end, and as the last resort for what our back end refuses."""
