"""A scenario's plant, from its keys to something that can be stepped: one FMU, coupled ones or a cyclic one,
perhaps paced or replayed. Each is a `PlantSource`. It may use `formats` and `engine`.
"""
