"""Valuation at scale, on generated kernels."""
