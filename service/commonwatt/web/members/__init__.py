"""Each member's private link, and the statement that it shows."""
