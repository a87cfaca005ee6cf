"""The real daemon on the real clock, with a broker and a battery in the same process."""
