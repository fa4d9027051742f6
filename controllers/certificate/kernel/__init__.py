"""The trusted kernel: rounded arithmetic and one-sample enclosures, for search and checker."""
