"""Builds a page as one HTML file that needs nothing else."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import Any, Literal

__all__ = ["HEADERS", "render_page"]

HEADERS = {"cache-control": "no-store", "x-content-type-options": "nosniff"}
_SHARED = ("dom", "charts", "timeline", "happenings")
_LIVE_PARTS = ("senses", "areas", "area_editor", "camera", "events", "history", "page")
_SCRIPTS = {
    "live": (*_SHARED, "polling", *(f"live/{part}" for part in _LIVE_PARTS)),
    "fleet": ("dom", "charts", "polling", "fleet"),
    "report": (*_SHARED, "report/run", "report/comparison", "report/page"),
}
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; base-uri 'none'; \
img-src 'self' data:; connect-src 'self'; style-src '{style_hash}'; script-src '{script_hash}'">
<title>maoi</title>
<link rel="icon" href="data:image/svg+xml;base64,{icon}">
<style>{style}</style>
</head>
<body>
<noscript>This page needs JavaScript.</noscript>
<script type="application/json" id="data">{data}</script>
<script>{script}</script>
</body>
</html>
"""


def render_page(name: Literal["live", "fleet", "report"], data: Any = None) -> str:
    """Users' text enters only as JSON in `data`, and the scripts only ever make text nodes of it."""
    style = _read("vendor/uPlot.min.css") + _read("assets/style.css")
    own = "".join(_read(f"assets/{part}.js") for part in _SCRIPTS[name])
    script = f"/*\n{_read('vendor/uPlot.LICENSE')}*/\n{_read('vendor/uPlot.iife.min.js')}\n{own}"
    return _PAGE.format(
        style=style,
        style_hash=_hash(style),
        script=script,
        script_hash=_hash(script),
        icon=base64.b64encode(_read("assets/icon.svg").encode()).decode(),
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )


def _read(path: str) -> str:
    return files("maoi.web").joinpath(path).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
