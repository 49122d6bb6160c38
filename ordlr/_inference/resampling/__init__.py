"""P-values from tables that are listed or drawn. `tails.tail` is the way in; all are arrays."""
