"""Making kits, joining them to one another, and rotating their keys."""
