"""These names are in `tieline_coordinator.store.schedule`."""

from tieline_coordinator.store.schedule import ANOTHER_TIME as ANOTHER_TIME
from tieline_coordinator.store.schedule import formulation_for as formulation_for
from tieline_coordinator.store.schedule import is_for as is_for
