"""How an area answers each message of a run."""
