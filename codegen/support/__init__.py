"""Source that is copied into generated modules, so that they need nothing from annuitas."""
