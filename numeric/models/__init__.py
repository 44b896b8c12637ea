"""The numeric side of each interest model."""
