"""Derivations: models, the expectation rule, steps and LaTeX."""
