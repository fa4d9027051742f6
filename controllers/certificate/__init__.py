"""Computing and checking the certificate. docs/guarantee.md says what it proves."""
