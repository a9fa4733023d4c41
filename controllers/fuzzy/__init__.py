"""A PID whose gains a Mamdani system sets, and MATLAB's files of such systems. It may use the top of `controllers`."""
