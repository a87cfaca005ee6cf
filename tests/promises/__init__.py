"""What a release promised: its interface keeps working, and its files keep opening."""
