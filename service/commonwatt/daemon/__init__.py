"""Wires the adapters and the scheduler to the manager, on the wall clock."""
