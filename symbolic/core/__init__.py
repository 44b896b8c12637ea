"""Expressions, formulas, domains, and a derivation as data."""
