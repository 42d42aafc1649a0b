"""These names are in `tieline_area.api.notices`."""

from tieline_area.api.notices import renumbering_notices as renumbering_notices
