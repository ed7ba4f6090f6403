"""The assets, in a module per domain. `docs/architecture.md` shows how to add one."""
