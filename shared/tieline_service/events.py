"""These names are in `tieline_service.routes`."""

from tieline_service.routes import KEEP_ALIVE as KEEP_ALIVE
from tieline_service.routes import KEEP_ALIVE_S as KEEP_ALIVE_S
from tieline_service.routes import EventStream as EventStream
from tieline_service.routes import event as event
from tieline_service.routes import events_named as events_named
