"""The site file: its models, how it is loaded, and its errors."""
