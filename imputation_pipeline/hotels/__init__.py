"""Hotel occupancy surveys."""
