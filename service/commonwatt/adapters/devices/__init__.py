"""Batteries and meters, described by files. Only a description changes units or signs."""
