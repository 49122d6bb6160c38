"""The release, which a report names."""

__version__ = "0.4.0"
