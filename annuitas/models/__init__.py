"""The interest models, each declared in one file of this package.

A declaration has the model's names, its parameters with their ranges, what it can do, and where
its symbolic, numeric and reference sides are. It imports only the standard library, so every
layer may read it.
"""
