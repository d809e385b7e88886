"""The edge server's page."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter
from fastapi.responses import HTMLResponse, Response

from maoi.core.types.fleet_status import FleetView
from maoi.web.page import HEADERS, render_page

__all__ = ["fleet_router"]


def fleet_router(view: Callable[[], Awaitable[FleetView]]) -> APIRouter:
    """Serves /fleet, which asks for /fleet/view while it is visible. Only then is `view` called."""
    router = APIRouter(include_in_schema=False)

    @router.get("/fleet")
    def page() -> Response:
        return HTMLResponse(render_page("fleet"), headers=HEADERS)

    @router.get("/fleet/view")
    async def current_view() -> Response:
        return Response((await view()).model_dump_json(), media_type="application/json", headers=HEADERS)

    return router
