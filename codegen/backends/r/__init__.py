"""Base R."""
