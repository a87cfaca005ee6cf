"""Watching the site file, and taking a changed one."""
