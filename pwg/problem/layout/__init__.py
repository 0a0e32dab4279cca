"""Says which equation holds in each base cell, and which condition on each side."""
