"""Untrusted proposals: the policy and the storage function."""
