"""Derivations, audits and valuations as LaTeX, PDF, HTML and Markdown."""
