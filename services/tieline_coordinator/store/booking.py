"""These names are in `tieline_coordinator.store.settlement_intervals`."""

from tieline_coordinator.store.settlement_intervals import booking_of as booking_of
