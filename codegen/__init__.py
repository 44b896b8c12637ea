"""From a derivation to certified code."""
