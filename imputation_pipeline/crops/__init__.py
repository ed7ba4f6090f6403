"""Crop production."""
