"""Users' text: the grammar, the LaTeX reader, ranges and queries."""
