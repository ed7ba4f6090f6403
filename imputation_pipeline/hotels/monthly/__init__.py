"""Filling and summing some months among stored ones, as a project does every month."""
