"""From a data sheet to a specification. Nothing here is trusted: `build` proves the result."""
