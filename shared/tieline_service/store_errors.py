"""These names are in `tieline_service.errors`."""

from tieline_service.errors import answer_store_errors as answer_store_errors
