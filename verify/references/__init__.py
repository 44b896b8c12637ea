"""Quantities from a model's definition alone, sharing no algebra with the derivations."""
