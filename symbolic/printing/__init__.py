"""Expressions and derivations as LaTeX and as terminal text."""
