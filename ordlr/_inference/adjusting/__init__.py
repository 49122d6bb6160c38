"""Adjusting a table for covariates, by doubly robust standardisation."""
