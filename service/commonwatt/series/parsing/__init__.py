"""What all formats share: opening files, and reading tables, numbers, times and units."""
