"""The REST API, its metrics and the dashboard."""
