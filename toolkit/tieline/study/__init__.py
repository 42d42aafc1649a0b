"""A whole case, solved in one call."""
