"""For one import that is yet to move."""

from tieline_core.text import folded

__all__ = ["folded"]
