"""Rig files, a rig in a plant's place, and the virtual rig. It may use every package up to `scenario`."""
