"""The server's HTTP routes: the Open Inference Protocol, the agents' own, metrics and the fleet page."""

import time
from collections.abc import Mapping
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Path, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from maoi import __version__
from maoi.core.settings import Settings
from maoi.edge.server.inputs import INPUTS, Form
from maoi.edge.server.service import MODEL_VERSION, OUTPUTS, Service
from maoi.edge.server.uploads import Uploads
from maoi.edge.server.worker import Workers
from maoi.edge.wire import messages
from maoi.edge.wire.protocol import Refusal
from maoi.edge.wire.releases import node_revision
from maoi.web.fleet_page import fleet_router

__all__ = ["make_app"]

_MAX_REPORT_BYTES = 16_000
_MAX_PROBE_BYTES = 1_000_000
_MODEL_PATHS = ("/v2/models/{model}", "/v2/models/{model}/versions/{version}")

AgentId = Annotated[str, Path(pattern=r"^[\w-]{1,64}$")]


def make_app(settings: Settings, workers: Workers) -> FastAPI:
    """Without access control: wrap it in a Guard."""
    service, uploads = Service(settings, workers), Uploads(settings.server)
    app = FastAPI(openapi_url=None)  # its pages would load scripts from the internet
    for kind in (Refusal, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _error_reply)
    _add_inference(app.router, service, uploads)
    _add_agents(app.router, service, uploads)
    _add_metadata(app.router, service)
    app.include_router(fleet_router(service.view))

    @app.get("/")
    async def home() -> Response:
        return RedirectResponse("fleet")

    @app.get("/metrics")
    async def metrics() -> Response:
        return Response(service.metrics.exposition(await service.view()), media_type=CONTENT_TYPE_LATEST)

    return app


def _add_inference(router: APIRouter, service: Service, uploads: Uploads) -> None:
    async def infer(request: Request) -> Response:
        try:
            _check_model(request)
            async with uploads.body(request) as body:
                reply = await service.infer(body, request.headers)
        except Exception as error:
            service.metrics.not_served(error.status if isinstance(error, Refusal) else 500)
            raise
        return Response(reply.body, headers=reply.headers)

    for path in _MODEL_PATHS:
        router.add_route(f"{path}/infer", infer, ["POST"])


def _add_agents(router: APIRouter, service: Service, uploads: Uploads) -> None:
    @router.get(messages.SERVER_PATH)
    async def server(request: Request) -> Response:
        info, _ = await service.info_for(revision=node_revision(request.headers))
        return _json(info)

    @router.post(messages.PROBE_PATH)
    async def probe(request: Request) -> Response:
        async with uploads.body(request, _MAX_PROBE_BYTES):
            start_s = time.monotonic()
            _, models = await service.info_for(revision=node_revision(request.headers))
            return _json(service.receipt(start_s, models))

    @router.put(messages.AGENTS_PATH + "/{agent_id}")
    async def report(agent_id: AgentId, request: Request) -> Response:
        async with uploads.body(request, _MAX_REPORT_BYTES) as body:
            _, models = await service.info_for(revision=node_revision(request.headers))
            return _json(await service.report(agent_id, body, models))

    @router.delete(messages.AGENTS_PATH + "/{agent_id}")
    async def leave(agent_id: AgentId) -> Response:
        service.coordinator.leave(agent_id)
        return Response()


def _add_metadata(router: APIRouter, service: Service) -> None:
    extensions = ["binary_tensor_data", "model_configuration"]
    server_metadata = {"name": "maoi", "version": __version__, "extensions": extensions}
    model_metadata = {
        "name": messages.MODEL,
        "versions": [MODEL_VERSION],
        "platform": "maoi",
        "inputs": _listed(INPUTS),
        "outputs": _listed(OUTPUTS),
    }

    model_config = {
        "name": messages.MODEL,
        "platform": "maoi",
        "max_batch_size": 0,  # no tensor has a batch dimension
        "input": [{**one, "optional": True} for one in _configured(INPUTS)],
        "output": _configured(OUTPUTS),
    }

    async def about(_: Request) -> Response:
        return JSONResponse(server_metadata)

    async def live(_: Request) -> Response:
        return JSONResponse({"live": True})

    async def ready(request: Request) -> Response:
        _check_model(request)
        if not await service.workers.ready():
            raise Refusal("no replica is running", 503)
        return JSONResponse({"name": messages.MODEL, "ready": True})

    async def model(request: Request) -> Response:
        _check_model(request)
        return JSONResponse(model_metadata)

    async def config(request: Request) -> Response:
        _check_model(request)
        return JSONResponse(model_config)

    router.add_route("/v2", about)
    router.add_route("/v2/health/live", live)
    router.add_route("/v2/health/ready", ready)
    for path in _MODEL_PATHS:
        router.add_route(path, model)
        router.add_route(f"{path}/config", config)
        router.add_route(f"{path}/ready", ready)


def _listed(forms: Mapping[str, Form]) -> list[dict[str, Any]]:
    return [{"name": name, **form._asdict()} for name, form in forms.items()]


def _configured(forms: Mapping[str, Form]) -> list[dict[str, Any]]:
    """As Triton's model configuration spells them."""
    return [
        {"name": name, "data_type": f"TYPE_{form.datatype.replace('BYTES', 'STRING')}", "dims": form.shape}
        for name, form in forms.items()
    ]


def _check_model(request: Request) -> None:
    asked = request.path_params
    if (asked.get("model", messages.MODEL), asked.get("version", MODEL_VERSION)) != (
        messages.MODEL,
        MODEL_VERSION,
    ):
        raise Refusal(f"unknown model; this server has '{messages.MODEL}', version {MODEL_VERSION}", 404)


def _json(message: BaseModel) -> Response:
    return Response(message.model_dump_json(), media_type="application/json")


async def _error_reply(_: Request, error: Exception) -> Response:
    """The protocol's clients read the key "error", where FastAPI would write "detail"."""
    if isinstance(error, Refusal):
        return JSONResponse(
            {"error": str(error)}, error.status, {"retry-after": "1"} if error.status == 503 else None
        )
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    if isinstance(error, RequestValidationError):
        return JSONResponse({"error": "the path or query is not valid"}, 400)
    return JSONResponse({"error": "the server failed; its log has the cause"}, 500)
