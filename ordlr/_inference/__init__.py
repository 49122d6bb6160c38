"""Layer 2: inference on arrays."""
