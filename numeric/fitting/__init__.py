"""Fit an interest model to a history of rates."""
