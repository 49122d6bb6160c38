"""Layer 1: mathematics on arrays, without pandas."""
