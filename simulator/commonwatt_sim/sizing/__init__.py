"""What to build, how much, and at whose meter."""
