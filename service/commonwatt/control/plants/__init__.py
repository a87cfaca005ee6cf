"""The PV plants that may be curtailed."""
