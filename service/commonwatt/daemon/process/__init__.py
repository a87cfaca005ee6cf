"""Threads, clocks, memory and the service manager."""
