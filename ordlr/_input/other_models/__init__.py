"""The estimates and likelihoods of other models, and constraints on their parameters."""
