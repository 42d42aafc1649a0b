"""The area's two listeners, and its page."""
