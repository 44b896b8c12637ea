"""The symbolic side of each interest model: its equation and its symbols."""
