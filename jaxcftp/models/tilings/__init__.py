"""Tilings and alternating sign matrices, as height functions."""
