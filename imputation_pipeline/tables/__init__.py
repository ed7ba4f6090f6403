"""Numeric and mixed tables."""
