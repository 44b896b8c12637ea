"""Numbers with error bounds, reported figures, and root finding."""
