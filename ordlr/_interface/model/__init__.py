"""The statsmodels model and its results."""
