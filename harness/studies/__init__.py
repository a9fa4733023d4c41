"""Many runs of one scenario: sweeps, optimisation and calibration. It may use every package up to `running`."""
