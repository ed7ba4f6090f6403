"""Atomic stage files and the DuckDB warehouse."""
