"""Frames with a row for each subject or cell, with any sampling design and covariates."""
