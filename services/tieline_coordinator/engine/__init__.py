"""A run, from opening it with every area to its outcome. `docs/method.md` has the symbols and signs."""

from tieline_coordinator.engine.journal import Journal
from tieline_coordinator.engine.memory import Memory
from tieline_coordinator.engine.run import coordinate

__all__ = ["Journal", "Memory", "coordinate"]
