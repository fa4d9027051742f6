"""Commands, campaigns, the runner, logs, tables and reports."""
