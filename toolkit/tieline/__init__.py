"""Joint DC optimal power flow for utilities that keep their data."""
