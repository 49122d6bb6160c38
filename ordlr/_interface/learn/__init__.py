"""The scikit-learn classifier and feature score."""
