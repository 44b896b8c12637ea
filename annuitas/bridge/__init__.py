"""From a study's equations to a numeric model: SymPy derives here, and ``numeric`` gets arrays."""
