"""From poses to the state that the supervisor sees."""
