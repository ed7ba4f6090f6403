"""Editing: what is accepted of the returns, what is doubted, and what a clerk should review."""
