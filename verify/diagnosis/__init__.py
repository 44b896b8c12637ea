"""Search a refuted claim for the usual slips."""
