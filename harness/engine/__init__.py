"""The one loop, with its clock, its namespace and the figures of a trace. It may use `formats`."""
