"""From the areas' closing replies to an outcome."""
