"""What each key of the site file does in each command: it takes effect, is irrelevant, or warns."""
