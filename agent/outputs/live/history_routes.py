"""The events of this run and earlier ones, and their pictures, for the live page's History."""

import math
from collections import Counter
from pathlib import Path, PurePosixPath
from typing import Any

from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from maoi.agent.outputs.runlog.folder import picture_at
from maoi.agent.outputs.runlog.history import History, PastEvent, Query
from maoi.agent.outputs.sink import json_text
from maoi.core.errors import InputError
from maoi.web.page import HEADERS

MAX_ENTRIES = 2000
_HOUR_S = 3600
_LONGEST_DAY_H = 26  # the browser says where its day begins and ends, since the clocks may change


def history_routes(folder: Path | None) -> list[Route]:
    """Starlette runs these on threads of their own, so a slow disk does not hold up the rest of the page."""

    def day(request: Request) -> Response:
        if folder is None:
            return _json({"problem": "This node keeps no history. Start it with --out DIR --pictures."})
        try:
            return _json(_day(folder, request.query_params))
        except (InputError, OSError) as error:
            return _json({"problem": str(error)})
        except (KeyError, ValueError):
            return _json({"error": "since and until must be POSIX times, at most a day apart"}, 400)

    def picture(request: Request) -> Response:
        parts = PurePosixPath(request.path_params["path"]).parts
        is_below = not any(part.startswith((".", "/")) or "\\" in part or ":" in part for part in parts)
        path = folder and is_below and picture_at(folder.joinpath(*parts[:-3]), "/".join(parts[-3:]))
        if not path:
            return _json({"error": "no such picture"}, 404)
        return FileResponse(path, media_type="image/jpeg", headers=HEADERS)

    return [Route("/history", day), Route("/history/{path:path}", picture)]


def _day(folder: Path, asked: QueryParams) -> dict[str, Any]:
    """One day's events, newest first. `hour` narrows the list, but not the counts for each hour."""
    since_s, until_s = float(asked["since"]), float(asked["until"])
    if not 0 < until_s - since_s <= _LONGEST_DAY_H * _HOUR_S:
        raise ValueError
    history = History.of(folder)
    told = [past for past in history.find(Query(since_s, until_s)) if past.text]
    query = Query(since_s, until_s, *(asked.getlist(key) for key in ("source", "kind", "label", "zone")))
    chosen = [past for past in told if query.takes(past.event)]

    def hour_of(past: PastEvent) -> int:
        return int((past.time_s - since_s) // _HOUR_S)

    starts = Counter(hour_of(past) for past in chosen if past.event.phase == "start")
    if "ends" not in asked:  # they have no pictures, and would bury those that do
        chosen = [past for past in chosen if past.event.phase == "start"]
    if "hour" in asked:
        chosen = [past for past in chosen if hour_of(past) == int(asked["hour"])]
    most = min(max(int(asked.get("most", 100)), 1), MAX_ENTRIES)
    times_s = list(history.times_s())
    return {
        "entries": [_entry(past, folder) for past in reversed(chosen[-most:])],
        "matching": len(chosen),
        "hours": [starts[hour] for hour in range(math.ceil((until_s - since_s) / _HOUR_S))],
        "choices": {
            "source": sorted({past.source for past in told}),
            **{
                key: sorted({getattr(past.event, key) for past in told} - {None})
                for key in ("kind", "label", "zone")
            },
        },
        "earlier_s": max((time_s for time_s in times_s if time_s < since_s), default=None),
        "later_s": min((time_s for time_s in times_s if time_s >= until_s), default=None),
    }


def _entry(past: PastEvent, folder: Path) -> dict[str, Any]:
    picture = past.picture
    return past.event.model_dump(include={"kind", "phase", "cause"}) | {
        "time_s": past.time_s,
        "text": past.text,
        "picture": picture and picture.relative_to(folder.absolute()).as_posix(),
    }


def _json(content: dict[str, Any], status: int = 200) -> Response:
    return Response(json_text(content), status, HEADERS, "application/json")
