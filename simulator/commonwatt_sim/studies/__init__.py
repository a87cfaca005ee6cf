"""Many lifetimes, to find what is worth buying."""
