"""Independent high-precision routes, and the checking of published claims."""
