"""Numbers with error bounds, and the joint law of the discount factors."""
