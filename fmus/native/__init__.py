"""Calling an FMU from C, so that neither a solver's step nor a sample has to pass through Python."""
