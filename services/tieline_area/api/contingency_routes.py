"""The operator's routes for the area's list of contingencies."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from tieline_area.api.data_view import contingency_data
from tieline_area.api.downloads import attachment, text_of
from tieline_area.api.service import AreaService
from tieline_area.operator_models import Changed, ContingencyData, ContingencyList
from tieline_grid.io.contingency_lists import contingencies_of
from tieline_grid.io.contingency_lists.table import table_text
from tieline_grid.ties import tie_rows
from tieline_service.errors import ApiError, documented

LIST_PATH = "/v1/data/contingencies"

Version = Annotated[
    str | None, Query(max_length=64, description="If given, the data must still be this version.")
]
_UPLOAD = {
    "required": True,
    "content": {
        "application/json": {
            "schema": {"type": ["object", "array"]},
            "example": {"contingencies": [{"name": "North loop", "branches": [3]}]},
        },
        **text_of("application/octet-stream")["content"],
    },
}


def contingency_routes(service: AreaService) -> APIRouter:
    router = APIRouter(tags=["data"])

    @router.get(LIST_PATH)
    def get_contingencies() -> ContingencyList:
        """What the area guards against, in a run with contingencies."""
        case, version, ids = service.present_list()
        return ContingencyList(
            data_version=version,
            is_default=case.contingencies is None,
            contingencies=contingency_data(case, zip(ids, contingencies_of(case), strict=True)),
        )

    @router.put(LIST_PATH, responses=documented(409, 422, 503), openapi_extra={"requestBody": _UPLOAD})
    async def replace_contingencies(request: Request, data_version: Version = None) -> Changed:
        """The body is JSON as GET gives it, a table, a MATPOWER change table or a PSS/E `.con` file.

        If that names a subsystem, put the text of its `.sub` file before it.
        """
        return await asyncio.to_thread(service.replace_list, await request.body(), data_version)

    @router.delete(LIST_PATH, responses=documented(409, 503))
    def use_default_contingencies(data_version: Version = None) -> Changed:
        """Return to every AC line and tie, one at a time."""
        return service.use_default_list(data_version)

    @router.get(f"{LIST_PATH}.csv", response_class=Response, responses={200: text_of("text/csv")})
    def get_contingency_table() -> Response:
        """A table that PUT takes back."""
        case = service.participant.case
        text = table_text(case, contingencies_of(case))
        return attachment(text, "text/csv", f"area-{service.kit.area}-contingencies.csv")

    @router.get(LIST_PATH + "/{id}", responses=documented(404))
    def get_contingency(wanted: Annotated[str, Path(alias="id", max_length=64)]) -> ContingencyData:
        """Look up the id that a neighbour quotes. The loss of one tie also goes by that tie's id."""
        case, _, ids = service.present_list()
        table, position = tie_rows(case).get(case.agreed_ids.get(wanted, wanted), (None, -1))
        for own_id, each in zip(ids, contingencies_of(case), strict=True):
            is_that_tie = table == "branch" and each.branches == (position,) and not each.loses_supply
            if own_id == wanted.lower() or is_that_tie:
                return contingency_data(case, [(own_id, each)])[0]
        raise ApiError(
            404,
            "The present list has no such id. For an earlier run, see its result's `shared_contingencies`.",
        )

    return router
