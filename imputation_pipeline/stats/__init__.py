"""Statistics that several domains share."""
