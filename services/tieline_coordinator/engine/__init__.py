"""A run, from opening it with every area to its outcome. `docs/method.md` has the symbols and signs."""

from tieline_coordinator.engine.cache import Cache
from tieline_coordinator.engine.coordinate import coordinate
from tieline_coordinator.links.journal import Journal

__all__ = ["Cache", "Journal", "coordinate"]
