"""Turning a dispatch into what an operator reads. A central solve uses the same code."""
