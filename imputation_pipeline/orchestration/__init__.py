"""The Dagster project: an asset module per domain, on a small framework. Nothing else imports Dagster."""
