"""The general rules that take a model's equation to its moments."""
