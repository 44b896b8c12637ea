"""Kernels written by ``python -m annuitas.verify.kernels numeric/generated``."""
