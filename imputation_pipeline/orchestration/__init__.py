"""The Dagster project: an asset module per domain, on a small framework. Nothing else imports Dagster."""

import warnings

# Single-run backfills are marked as beta. Our tests cover them, and a user can do nothing about the mark.
warnings.filterwarnings("ignore", "Parameter `(backfill_policy|execution_type)` .* is currently in beta")
