"""Check readings, and freeze them for one cycle of control."""
