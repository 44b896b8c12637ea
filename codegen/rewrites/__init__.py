"""Equal forms of a formula that keep their digits in floating point."""
