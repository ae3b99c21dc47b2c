"""Chains that users write."""
