"""Members' bills, and their shares of what the community gains."""
