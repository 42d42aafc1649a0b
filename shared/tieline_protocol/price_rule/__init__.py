"""The algebra of the price rule that the areas and the coordinator both use. See docs/prices.md."""
