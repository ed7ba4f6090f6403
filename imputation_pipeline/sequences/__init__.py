"""Categorical sequences."""
