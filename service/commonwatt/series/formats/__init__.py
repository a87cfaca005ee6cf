"""One reader per format. Each returns None for a document that is not its own."""
