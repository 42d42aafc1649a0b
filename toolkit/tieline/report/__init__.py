"""What a result holds, and its files."""
