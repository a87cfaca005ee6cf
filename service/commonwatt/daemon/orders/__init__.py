"""An operator's orders and corrections, and how they reach the daemon."""
