"""Patsy formulas: what they say about the data, and their model matrices."""
