"""Runs: their record on disk, and the thread that works through them."""
