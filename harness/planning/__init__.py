"""Turns a campaign into episodes."""
