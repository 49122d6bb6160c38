"""Layer 3: frames and formulas to one immutable table, and its model matrix."""
