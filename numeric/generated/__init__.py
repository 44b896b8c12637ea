"""Kernels written by ``python -m annuitas.codegen.kernels numeric/generated``."""
