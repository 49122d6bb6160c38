"""Sverdrup's simultaneous contrasts."""
