"""The one MPC problem, the kinds of MPC that pose it, and its solvers.

It may use the top of `controllers`, and `estimation`.
"""
