"""Models from experiments, and PID gains from those models. It may use the top of `controllers`."""
