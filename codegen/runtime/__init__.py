"""Source that is copied into generated code, so that it stands alone."""
