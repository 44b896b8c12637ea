"""Test derivations, the formulas of valuation, and a user's own function."""
