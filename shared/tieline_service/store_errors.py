"""Answering a request that a site's store cannot serve."""

import logging
import sqlite3

from fastapi import FastAPI, Request, Response

from tieline_service.errors import error_response
from tieline_service.store.database import StoreDamaged
from tieline_service.store.reader import ReaderEnded

log = logging.getLogger(__name__)


def answer_store_errors(app: FastAPI, site: str, store: str) -> None:
    async def unavailable(_request: Request, error: Exception) -> Response:
        log.error(f"cannot use the {store}", extra={"cause": str(error)})
        return error_response(503, f"The {site} cannot use its {store}: {str(error).removesuffix('.')}.")

    for kind in (sqlite3.OperationalError, StoreDamaged, ReaderEnded):
        app.add_exception_handler(kind, unavailable)
