"""Reaching the areas: one link each, retries, and the journal of their replies."""
