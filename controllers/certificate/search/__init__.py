"""The search for a certificate. Nothing here is trusted: the checker derives every claim again."""
