"""The one representation that every back end prints."""
