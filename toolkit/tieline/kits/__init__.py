"""Making kits, joining them to one another, and rotating their keys."""

from tieline.kits.together import write_kits

__all__ = ["write_kits"]
