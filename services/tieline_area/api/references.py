"""These names are in `tieline_area.api.changes`."""

from tieline_area.api.changes import by_number as by_number
