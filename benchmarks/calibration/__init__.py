"""The studies of ``calibrate.py``."""
