"""The version, which documents record. Every layer may import this module."""

__version__ = "0.1.0"
