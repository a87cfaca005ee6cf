"""The site's meters: their readings are checked, and frozen for each heartbeat."""
