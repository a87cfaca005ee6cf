"""Streaming rainflow counting, and the state of health that follows from it."""
