"""Commands, campaigns, the runner, logs, tables and reports. Scripts use `harness.api`."""
