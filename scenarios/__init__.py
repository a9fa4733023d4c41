"""The shipped scenarios: a folder per plant, and a YAML file per scenario."""
