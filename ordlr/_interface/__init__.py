"""Layer 4: the statsmodels and scikit-learn interfaces, reports and plots."""
