"""What policies and triangles pay, and the moments of their loss."""
