"""A user's own controller in C: its keys, its build, and the calls to it."""
