"""Null laws: chi-bar-squared mixtures, exact or simulated."""
