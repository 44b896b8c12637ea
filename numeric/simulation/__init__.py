"""Seeded simulation in chunks, and sample paths of interest."""
