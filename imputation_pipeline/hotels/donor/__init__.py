"""The published donor method, and the expansion factors that it replaced."""
