"""Reads and writes a campaign's folder."""
