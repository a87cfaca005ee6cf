"""What an operator can ask of the daemon, and what it tells them."""
