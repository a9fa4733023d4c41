"""Reading and writing files: YAML with its lines, typed keys, logs and models.

It knows nothing of runs, and uses no other package of the harness.
"""
