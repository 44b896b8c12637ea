"""``value --verify``: a study's figures again, from the references."""
