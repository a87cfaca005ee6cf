"""Time series in UTC, and the readers that get them out of users' files."""
