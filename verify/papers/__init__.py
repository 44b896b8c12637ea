"""Check whole papers. The bundled claims files are here too."""
