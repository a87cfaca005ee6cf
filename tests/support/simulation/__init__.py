"""The real manager on simulated hardware and a virtual clock, judged against the truth."""
