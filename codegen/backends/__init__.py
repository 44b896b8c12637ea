"""One package for each target language."""
