"""The scenario file as a whole: finding it, merging its layers, and checking each case.

It runs nothing. It may use every package up to `judging`.
"""
