"""The named derivations, and the formulas that valuation runs on."""
