"""Field trials: episodes that cannot be run again, logged as they happen beside a moving robot."""
