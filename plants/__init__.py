"""What the supervisor drives: the Plant contract and its implementations."""
