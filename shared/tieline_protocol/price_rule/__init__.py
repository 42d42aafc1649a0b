"""The price rule's algebra, for the areas and the coordinator. See docs/explanation/prices.md."""
