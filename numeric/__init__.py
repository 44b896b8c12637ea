"""Valuation at scale, on generated functions."""
