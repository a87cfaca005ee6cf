"""What `check` and `alerts` look at."""
