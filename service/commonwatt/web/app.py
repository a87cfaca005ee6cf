"""The routes."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic_core import to_json

from commonwatt.adapters.market_payloads import AwardPayload, SchedulePayload
from commonwatt.adapters.payloads import (
    BatteryId,
    LimitPayload,
    OverridePayload,
    Payload,
    PlanPayload,
    parse,
)
from commonwatt.adapters.state_payload import LimitState, OverrideInForce, StatePayload
from commonwatt.errors import InputError
from commonwatt.timebase import DAY, parse_time
from commonwatt.web.access import MEMBER_PAGE, Access
from commonwatt.web.events import Events, read_events
from commonwatt.web.history import MAX_DAYS, as_csv, read_history, with_local_time, with_total
from commonwatt.web.members.route import member_api
from commonwatt.web.metrics import render_metrics
from commonwatt.web.station import Station
from commonwatt.words import LANGUAGES, words
from commonwatt.words.details import Detail, detail, translations

_Order = TypeVar("_Order")
_Reply = TypeVar("_Reply")

STATIC = Path(__file__).with_name("static")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_OR_CSV: dict[int | str, Any] = {200: {"content": {"text/csv": {}}}}
_Time = Annotated[
    str | None, Query(max_length=40, description="ISO 8601; the site's zone if no offset.")
]


def make_app(station: Station, access: Access) -> FastAPI:
    app = FastAPI(
        title="commonwatt",
        version=version("commonwatt"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,  # Its page would load scripts from another host.
        redoc_url=None,
    )

    @app.middleware("http")
    async def guard(request: Request, call: Callable[[Request], Awaitable[Response]]) -> Response:
        refusal = access.refusal(request.method, request.scope["path"], request.headers)
        response = _problem(*refusal) if refusal else await call(request)
        response.headers.update(_HEADERS)
        return response

    app.add_exception_handler(InputError, lambda _, error: _problem(422, str(error)))
    app.add_exception_handler(RequestValidationError, _explain_invalid)
    app.add_exception_handler(TimeoutError, lambda *_: _problem(503, detail("daemon_busy")))
    app.add_exception_handler(
        sqlite3.Error, lambda _, e: _problem(503, detail("journal_not_read", cause=e))
    )

    def is_healthy() -> bool:
        """A control thread that hangs leaves a healthy state behind, with an expired setpoint."""
        state = station.state
        return state.healthy and station.clock.now() < state.setpoint.valid_until.timestamp()

    @app.get("/healthz", responses={503: {"description": "Control is not healthy."}})
    async def healthz() -> Response:
        healthy = is_healthy()
        return JSONResponse({"healthy": healthy}, 200 if healthy else 503)

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        return Response(render_metrics(station.state, is_healthy()), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(STATIC / "index.html")

    @app.get(MEMBER_PAGE, include_in_schema=False)
    async def member_page() -> Response:
        return FileResponse(STATIC / "member.html")

    @app.get("/static/words.json", include_in_schema=False)
    async def all_words() -> Response:
        """The header gives the site's language to a reader who may not see its state."""
        each = {language: words(language) for language in LANGUAGES}
        return JSONResponse(each, headers={"Content-Language": station.site.site.language})

    bearer = [Depends(HTTPBearer(auto_error=False))]
    app.include_router(_api(station), prefix="/api/v1", dependencies=bearer)
    app.include_router(member_api(station), dependencies=bearer)
    app.mount("/static", StaticFiles(directory=STATIC))
    return app


async def _order(request: Request, carry_out: Callable[[_Order], _Reply], order: _Order) -> _Reply:
    """A client that gave up while the process was stopped has reported its order as failed."""
    await asyncio.sleep(0.01)  # The server learns only now that the connection was closed.
    if await request.is_disconnected():
        raise InputError("The client has left, so nothing was changed.")
    return await asyncio.to_thread(carry_out, order)


def _api(station: Station) -> APIRouter:
    api = APIRouter()
    one_at_a_time = asyncio.Lock()  # Readers would otherwise crowd out the control thread.

    @api.get("/state")
    async def state() -> StatePayload:
        """What the daemon is doing, and why."""
        last = station.state
        age_seconds = round(station.clock.now() - last.time.timestamp(), 1)
        return last.model_copy(update={"age_seconds": age_seconds})

    @api.get("/plan")
    async def plan() -> PlanPayload | None:
        """The plan in force with its forecasts, or null before the first."""
        return station.plan

    @api.get("/history", responses=_OR_CSV)
    async def history(
        start: Annotated[_Time, Query(alias="from")] = None,
        end: Annotated[_Time, Query(alias="to")] = None,
        by: Literal["step", "day"] = "step",
        format: Literal["json", "csv"] = "json",
        local_time: Annotated[bool, Query(description="Add `local_start`.")] = False,
        total: Annotated[bool, Query(description="Add `earned_eur`, and a row of sums.")] = False,
    ) -> Response:
        """The ledger's `rows`, by default of the last day, and of 400 days at most."""
        site, (since, until) = station.site, _period(station, start, end)

        def answer() -> Response:
            rows = read_history(site, since, until, by)
            rows = with_local_time(rows, site.zone) if local_time else rows
            rows = with_total(rows) if total else rows
            if format == "csv":
                return _download("history.csv", as_csv(rows))
            return Response(to_json({"rows": rows}), media_type="application/json")

        async with one_at_a_time:
            return await asyncio.to_thread(answer)

    @api.get("/events", response_model_exclude_none=True)
    async def events(
        start: Annotated[_Time, Query(alias="from")] = None,
        end: Annotated[_Time, Query(alias="to")] = None,
    ) -> Events:
        """Past alarms, orders and corrections, over a period as for the history."""
        async with one_at_a_time:
            return await asyncio.to_thread(read_events, station.site, *_period(station, start, end))

    @api.get("/override")
    async def override() -> OverrideInForce | None:
        return station.state.override

    @api.post("/override", openapi_extra=_body_of(OverridePayload))
    async def set_override(request: Request) -> StatePayload:
        """Hold, set a power, or clear. The body is read as strictly as on MQTT."""
        return await _order(request, station.override, parse(OverridePayload, await request.body()))

    @api.delete("/override")
    async def clear_override(request: Request, battery: BatteryId | None = None) -> StatePayload:
        """Of one battery, or of all."""
        order = OverridePayload(action="clear", battery=battery)
        return await _order(request, station.override, order)

    @api.get("/limit")
    async def limits() -> list[LimitState]:
        """The timed limits in force and to come."""
        return station.state.limits

    @api.post("/limit", openapi_extra=_body_of(LimitPayload))
    async def set_limit(request: Request) -> StatePayload:
        """Set a timed limit, or clear some. The body is as on MQTT."""
        return await _order(request, station.set_limit, parse(LimitPayload, await request.body()))

    @api.delete("/limit")
    async def clear_limits(
        request: Request, member: str | None = None, id: int | None = None
    ) -> StatePayload:
        """The one with that id, or all on a member's connection, or all on `[grid]`."""
        order = parse(LimitPayload, to_json({"action": "clear", "member": member, "id": id}))
        return await _order(request, station.set_limit, order)

    @api.get("/schedule", response_model=SchedulePayload, responses=_OR_CSV)
    async def schedule(format: Literal["json", "csv"] = "json") -> SchedulePayload | Response:
        """The day-ahead schedule and the reserve, from the start of today."""
        sold = station.schedule
        return _download("schedule.csv", sold.as_csv()) if format == "csv" else sold

    @api.post("/award", openapi_extra=_body_of(AwardPayload))
    async def award(request: Request) -> SchedulePayload:
        """Replace the offer of reserve by what was sold."""
        return await _order(request, station.award, parse(AwardPayload, await request.body()))

    return api


def _body_of(model: type[Payload]) -> dict[str, Any]:
    """Its parts are written out in place, since a reference would point outside this schema."""
    schema = model.model_json_schema()
    parts = schema.pop("$defs", {})
    for field in schema["properties"].values():
        if reference := field.get("items", {}).get("$ref"):
            field["items"] = parts[reference.rpartition("/")[2]]
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def _download(name: str, text: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(text, media_type="text/csv", headers=headers)


def _period(station: Station, start: str | None, end: str | None) -> tuple[float, float]:
    zone = station.site.zone
    until = parse_time(end, zone) if end else station.clock.now()
    since = parse_time(start, zone) if start else until - DAY
    if not 0 < until - since <= MAX_DAYS * DAY:
        raise HTTPException(422, f"'from' must be before 'to', by {MAX_DAYS} days at most.")
    return since, until


def _explain_invalid(_: Request, error: Any) -> Response:
    first = error.errors()[0]
    return _problem(422, f"{first['loc'][-1]}: {first['msg']}.")


def _problem(status: int, cause: str) -> Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    said = {"translations": translations(cause)} if isinstance(cause, Detail) else {}
    return JSONResponse({"detail": cause, **said}, status, challenge)
