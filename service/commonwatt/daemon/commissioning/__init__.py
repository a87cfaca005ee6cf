"""Prove the wiring of a site before it goes live."""
