"""From a trace to a verdict: the recording, baselines, totals, doubts and the result.

It knows nothing of scenario files. It may use `formats`, `engine` and the five packages of a scenario's entries.
"""
