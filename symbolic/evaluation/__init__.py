"""Values of formulas in mpmath, and the points at which they are taken."""
