"""The Dagster project: the only importer of Dagster."""
