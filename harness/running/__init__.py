"""Building a run, isolating it in a process, and collecting its verdict. It may use every package up to `rigs`."""
