"""The rounds, the area client, the run store, routes and dashboard. Internal."""
