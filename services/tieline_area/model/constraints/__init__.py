"""A module for each family of constraints."""
