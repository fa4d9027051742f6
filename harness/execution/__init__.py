"""Runs simulated episodes, in this process or on workers."""
