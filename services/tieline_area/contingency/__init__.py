"""Contingencies: what each does to the flows, which of them matter, and what others need to see of them."""
