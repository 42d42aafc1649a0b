"""An area's part of the price rule: which prices fit its dispatch. See docs/explanation/prices.md."""
