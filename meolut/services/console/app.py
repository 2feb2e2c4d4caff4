"""The console's web server. It only reads the archive, so no browser can hold up the station."""

import io
import json
import re
import socket
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.encoders import jsonable_encoder
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from meolut import __version__
from meolut.errors import InputError
from meolut.geo.timescale import parse_utc
from meolut.records import Json
from meolut.search.area import MAX_AFTER_S
from meolut.services.archive import export, search_areas
from meolut.services.archive.store import connect
from meolut.services.console import assets, ground, metrics, printout, search, views
from meolut.services.console.access import guard, token_for
from meolut.services.console.health import health
from meolut.services.console.incidents import Incidents
from meolut.services.console.logbook import Verb
from meolut.services.runtime import notices
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Console

Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=10**12, description="The `next_offset` of the page before.")]
Answer = TypeVar("Answer")
_MAX_DOWNLOAD_BURSTS = 10_000
_MEDIA_TYPES = {
    "html": "text/html",
    "geojson": "application/geo+json",
    "kml": "application/vnd.google-earth.kml+xml",
    "gpx": "application/gpx+xml",
}


def _whole_characters(text: object) -> object:
    """Text with each lone surrogate replaced, since a browser may cut an emoji in half."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text) if isinstance(text, str) else text


Text = Annotated[str, BeforeValidator(_whole_characters)]


class Act(BaseModel):
    """An operator's action on some incidents."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)
    incidents: Annotated[list[Text], Field(min_length=1, max_length=1000)]
    action: Verb
    name: Annotated[Text, Field(min_length=1, max_length=100)]
    note: Annotated[Text, Field(max_length=2000)] = ""


def _wanted(
    q: Annotated[str, Query(max_length=200, description="Parts of an ID, a country, an MMSI and the like.")] = "",
    since: Annotated[str, Query(description="Heard from this time on: ISO 8601, UTC by default.")] = "",
    until: Annotated[str, Query(description="Heard up to this time. A date alone takes in the whole day.")] = "",
) -> search.Wanted:
    def time_ns(text: str, rest: str) -> int:
        # An unescaped + arrives as a space.
        return parse_utc(
            re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text) + rest[max(len(text) - 10, 0) :] * (len(text) in (10, 16))
        )

    try:
        since_ns = time_ns(since, "T00:00:00") if since else 0
        until_ns = time_ns(until, "T23:59:59.999999999") if until else search.FOREVER_NS
    except InputError as error:
        raise HTTPException(422, str(error)) from None
    return search.Wanted.of(q, since_ns, until_ns)


Wanted = Annotated[search.Wanted, Depends(_wanted)]


def _download(text: io.StringIO, name: str, form: str) -> Response:
    saved_as = {"Content-Disposition": f'attachment; filename="{quote(name)}.{form}"'}
    return Response(text.getvalue(), headers=saved_as, media_type=_MEDIA_TYPES[form])


def create(archive: Path, token: str | None = None, tiles: str | None = None, overlays: Sequence[Json] = ()) -> FastAPI:
    """The web application for an archive. `overlays` are named lines to draw on the map."""
    about = "With a token, send `Authorization: Bearer TOKEN`. The records are those of docs/records.md."
    app = FastAPI(title="meolut", version=__version__, description=about, docs_url=None, redoc_url=None)
    app.add_middleware(GZipMiddleware, minimum_size=20_000, compresslevel=3)
    guard(app, token, tiles)
    assessing, desk = threading.Lock(), Incidents(archive)

    @app.exception_handler(RequestValidationError)
    def invalid(_request: Request, error: RequestValidationError) -> Response:
        # The usual answer quotes the input as UTF-8, and fails on text that is not.
        detail = jsonable_encoder(error.errors(), custom_encoder={bytes: lambda data: data.decode(errors="replace")})
        return Response(json.dumps({"detail": detail}), 422, media_type="application/json")

    def read(view: Callable[..., Answer | None], *arguments: Any) -> Answer:
        try:
            with closing(connect(archive)) as database:
                answer = view(database, *arguments)
        except (InputError, sqlite3.Error) as error:
            why = next(iter(notices.of_archive(archive)), error)
            raise HTTPException(503, f"the archive cannot be read: {why}") from None
        if answer is None:
            raise HTTPException(404, "the archive holds no such beacon or incident")
        return answer

    @app.get("/api/v1/status", summary="The station's health, with each problem in words")
    def status() -> Json:
        return read(views.status) | {"tiles": tiles}

    @app.get("/api/v1/beacons", summary="Beacons with their latest detection and fix, last heard first")
    def beacons(
        wanted: Wanted, group: Literal["all", "distress", "other"] = "all", limit: Limit = 100, offset: Offset = 0
    ) -> Json:
        return read(views.beacons, group, limit, offset, wanted)

    @app.get("/api/v1/beacons/{hex_id}", summary="One beacon, with its identity, track, alerts and incidents")
    def beacon(hex_id: str) -> Json:
        return read(views.beacon, hex_id.upper()) | {"incidents": read(desk.of_beacon, hex_id.upper())}

    @app.get("/api/v1/beacons/{hex_id}/bursts", summary="Its bursts with their measurements and fixes, newest first")
    def bursts(hex_id: str, wanted: Wanted, limit: Limit = 20, offset: Offset = 0) -> Json:
        return read(views.bursts, hex_id.upper(), limit, offset, wanted)

    @app.get("/api/v1/beacons/{hex_id}/timeline.{form}", summary="Its timeline as a page to print, or its fixes")
    def timeline(hex_id: str, form: Literal["html", "geojson", "kml", "gpx"], wanted: Wanted) -> Response:
        whole, out = beacon(hex_id), io.StringIO()
        heard = read(views.bursts, whole["hex_id"], _MAX_DOWNLOAD_BURSTS, 0, wanted)
        if heard["next_offset"]:
            raise HTTPException(
                422, f"over {_MAX_DOWNLOAD_BURSTS} bursts; give since and until, or use `meolut export`"
            )
        if form == "html":
            raised = read(views.events, "alert", whole["hex_id"], 10 * _MAX_DOWNLOAD_BURSTS)["items"]
            raised = [a for a in reversed(raised) if wanted.since_ns <= parse_utc(a["time"]) <= wanted.until_ns]
            actions = [a for i in whole["incidents"] if i["id"] in {r["id"] for r in raised} for a in i["actions"]]
            out.write(printout.render(whole, heard["items"], raised, actions))
        else:
            export.WRITERS[form]((fix for burst in reversed(heard["items"]) for fix in burst["fixes"]), out)
        return _download(out, whole["hex_id"], form)

    @app.get("/api/v1/beacons/{hex_id}/search.{form}", summary="Its merged track and search area, as `meolut search`")
    def search_area(
        hex_id: str,
        form: Literal["json", "html", "geojson", "kml", "gpx"],
        after_s: Annotated[float, Query(ge=0, le=MAX_AFTER_S)] = 3600,
        wind_from: float | None = None,
        wind_knots: float | None = None,
        kind: Annotated[str | None, Query(alias="object")] = None,
    ) -> Response:
        tracks, out = read(lambda database: search_areas.tracks(database, hex_id.upper()) or None), io.StringIO()
        try:
            found = search_areas.areas(
                hex_id.upper(), tracks, after_s, None, search_areas.wind_of(wind_from, wind_knots, kind)
            )
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        if form == "json":
            return JSONResponse({"items": found})
        search_areas.WRITERS[form](found, out)
        return _download(out, f"{hex_id.upper()}-search", form)

    @app.get("/api/v1/ground/{column}/{row}", include_in_schema=False)
    def ground_tile(column: int, row: int) -> Response:
        return Response(ground.tile(column % 72, row % 36), media_type="application/json")

    @app.get("/api/v1/overlays", summary="The regions and the coverage contour, as named lines")
    def lines() -> Json:
        return {"items": overlays}

    @app.get("/api/v1/incidents", summary="Distress incidents with their handling, the unacknowledged first")
    def incidents(wanted: Wanted, limit: Limit = 100, offset: Offset = 0) -> Json:
        return read(desk.page, wanted, limit, offset)

    @app.post("/api/v1/actions", summary="Acknowledge incidents, add a note to them, or close them")
    def act(given: Act) -> Json:
        if given.action == "note" and not given.note:
            raise HTTPException(422, "the note is empty")
        try:
            return read(desk.act, given.incidents, given.action, given.name, given.note)
        except OSError as error:
            raise HTTPException(503, str(error)) from None

    @app.get("/api/v1/beacons/{hex_id}/caf", summary="Its latest CAF surface and CAF map; empty if there are none")
    def caf(hex_id: str) -> Json:
        return read(lambda database: views.caf(database, hex_id.upper()) or {})

    @lru_cache(1)
    def assessed(_turn: int) -> Json:
        return read(views.assessment)

    @app.get("/api/v1/assessment", summary="The last day's figures of `meolut assess`, at most a minute old")
    def assessment() -> Json:
        with assessing:
            return assessed(int(time.monotonic() // 60))

    @app.get("/api/v1/alerts", summary="Alerts, newest first")
    def alerts(limit: Limit = 100, offset: Offset = 0) -> Json:
        return read(views.events, "alert", None, limit, offset)

    @app.get("/api/v1/emitters", summary="Interferers, newest first")
    def emitters(limit: Limit = 100, offset: Offset = 0) -> Json:
        return read(views.events, "emitter", None, limit, offset)

    @app.get("/healthz", summary="503 if the archive cannot be read, or a running station has fallen silent")
    def healthz() -> JSONResponse:
        report = read(health)
        return JSONResponse(
            {"state": report["state"], "problems": len(report["problems"])}, 503 if report["state"] == "silent" else 200
        )

    @app.get("/metrics", summary="For Prometheus")
    def prometheus() -> Response:
        return Response(metrics.render(read(health)), media_type="text/plain; version=0.0.4")

    def serve_text(route: str, text: Callable[[], str], media_type: str) -> None:
        app.get(route, include_in_schema=False)(lambda: Response(text(), media_type=media_type))

    serve_text("/", assets.page, "text/html")
    serve_text("/console.js", assets.script, "text/javascript")
    serve_text("/ticker.js", assets.ticker, "text/javascript")
    serve_text("/console.css", assets.style, "text/css")
    serve_text("/api/v1/basemap", ground.world, "application/json")
    return app


def _prepare_search(archive: Path) -> None:
    with suppress(InputError, sqlite3.Error), closing(connect(archive)) as database:
        search.prepare(database)


def serve(context: ServiceContext, archive: Path, settings: Console, regions: Sequence[Path] = ()) -> None:
    """Serves the console until it is told to stop."""
    token, overlays = token_for(settings), ground.overlays(regions, settings.coverage)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise InputError(
            f"the console cannot listen on {settings.host}:{settings.port} ({error.strerror}); choose another --port"
        ) from None
    host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(
        settings.host, f"[{settings.host}]" if ":" in settings.host else settings.host
    )
    hint = f"?token=TOKEN, with the token in {settings.token_file}" if token else ""
    print(f"Console: http://{host}:{listener.getsockname()[1]}/{hint}", file=sys.stderr, flush=True)
    config = uvicorn.Config(
        create(archive, token, settings.tiles, overlays), log_level="error", timeout_graceful_shutdown=1, ws="none"
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    ground.world()
    threading.Thread(target=_prepare_search, args=(archive,), daemon=True).start()
    while thread.is_alive():
        server.should_exit = context.stopping
        context.status_due()
        time.sleep(0.1)
