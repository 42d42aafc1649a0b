"""Reading and writing users' files: cases, lists of contingencies and forecasts."""
