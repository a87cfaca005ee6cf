"""What the manager is told about the future."""
