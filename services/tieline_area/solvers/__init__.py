"""The numerical methods that solve an area's model."""
