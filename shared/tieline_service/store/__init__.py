"""What both services keep on disk in the same way."""
