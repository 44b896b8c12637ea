"""Distributions of a present value, by each exact or approximate method."""
