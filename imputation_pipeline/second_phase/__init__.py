"""Second-phase samples."""
