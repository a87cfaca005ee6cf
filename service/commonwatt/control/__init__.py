"""The manager, its guard, and the Protocols through which it meets the world."""
