"""These names are in `tieline_area.store.result_store`."""

from tieline_area.store.result_store import Retention as Retention
