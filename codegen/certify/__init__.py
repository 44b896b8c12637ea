"""Run generated code against its formula, and choose the form that passes."""
