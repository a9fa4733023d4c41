"""How an MPC learns the plant's state. It may use the modules at the top of `controllers`."""
