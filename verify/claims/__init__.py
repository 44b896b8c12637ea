"""Read a claim, and judge it."""
