"""NumPy and mpmath modules."""
