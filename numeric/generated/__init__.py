"""Modules written by ``python -m annuitas.verify.steps.valuation_formulas numeric/generated``."""
