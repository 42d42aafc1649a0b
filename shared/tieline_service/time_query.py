"""These names are in `tieline_service.routes`."""

from tieline_service.routes import seconds_of as seconds_of
