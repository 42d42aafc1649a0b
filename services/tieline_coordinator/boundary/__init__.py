"""The algebra of the border, with no messages in it."""
