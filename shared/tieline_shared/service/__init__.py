"""Nothing is imported here, so that the health probe starts quickly."""
