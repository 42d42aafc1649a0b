"""Several periods: one model for each, and the limits that join them."""
