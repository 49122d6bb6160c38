"""Predicting an ordered response from many features at once."""
