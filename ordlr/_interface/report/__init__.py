"""The summary's findings and sections, in words."""
