"""The console's web server. It only reads the archive, so no browser can hold up the station."""

import secrets
import socket
import sqlite3
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse, RedirectResponse

from meolut import __version__
from meolut.errors import InputError
from meolut.records import Json
from meolut.services.archive.store import connect
from meolut.services.console import assets, metrics, views
from meolut.services.console.health import health
from meolut.services.net.security import is_loopback
from meolut.services.runtime import notices
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Console
from meolut.textfile import read_text

Limit = Annotated[int, Query(ge=1, le=1000)]
Offset = Annotated[int, Query(ge=0, le=10**12, description="The `next_offset` of the page before.")]
Answer = TypeVar("Answer")
_COOKIE = "meolut_token"
_MIN_TOKEN = 12


def token_for(settings: Console) -> str | None:
    token = read_text(settings.token_file, 1 << 20).strip() if settings.token_file else None
    if token is not None and (len(token) < _MIN_TOKEN or not token.isascii()):
        raise InputError(
            f"{settings.token_file}: a token needs {_MIN_TOKEN} or more plain characters; `meolut keys DIR` makes one"
        )
    if not token and not is_loopback(settings.host):
        raise InputError(
            f"a console on {settings.host} needs a token: `meolut keys DIR`, then `--token-file DIR/console.token`"
        )
    return token


def create(archive: Path, token: str | None = None, tiles: str | None = None) -> FastAPI:
    about = "Read-only. With a token, send `Authorization: Bearer TOKEN`. The records are those of docs/records.md."
    app = FastAPI(title="meolut", version=__version__, description=about, docs_url=None, redoc_url=None)
    app.add_middleware(GZipMiddleware, minimum_size=20_000, compresslevel=3)
    _guard(app, token, tiles)
    assessing = threading.Lock()

    def read(view: Callable[..., Answer | None], *arguments: Any) -> Answer:
        try:
            with closing(connect(archive)) as database:
                answer = view(database, *arguments)
        except (InputError, sqlite3.Error) as error:
            why = next(iter(notices.of_archive(archive)), error)
            raise HTTPException(503, f"the archive cannot be read: {why}") from None
        if answer is None:
            raise HTTPException(404, "no such beacon")
        return answer

    @app.get("/api/v1/status", summary="The station's health, with each problem in words")
    def status() -> Json:
        return read(views.status) | {"tiles": tiles}

    @app.get("/api/v1/beacons", summary="Beacons with their latest detection and fix, last heard first")
    def beacons(group: Literal["all", "distress", "other"] = "all", limit: Limit = 100, offset: Offset = 0) -> Json:
        return read(views.beacons, group, limit, offset)

    @app.get("/api/v1/beacons/{hex_id}", summary="One beacon, with its identity, track and alerts")
    def beacon(hex_id: str) -> Json:
        return read(views.beacon, hex_id.upper())

    @app.get("/api/v1/beacons/{hex_id}/bursts", summary="Its bursts with their measurements and fixes, newest first")
    def bursts(hex_id: str, limit: Limit = 20, offset: Offset = 0) -> Json:
        return read(views.bursts, hex_id.upper(), limit, offset)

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
    serve_text("/console.css", assets.style, "text/css")
    serve_text("/api/v1/basemap", assets.basemap, "application/json")
    return app


def _guard(app: FastAPI, token: str | None, tiles: str | None) -> None:
    tile_host = urlsplit(tiles.replace("{s}", "*")) if tiles else None
    images = f"{tile_host.scheme}://{tile_host.netloc}" if tile_host else ""
    policy = f"default-src 'self'; img-src 'self' data: {images}; frame-ancestors 'none'"

    def right(given: str | None) -> bool:
        return bool(token and given and secrets.compare_digest(given.encode(errors="replace"), token.encode()))

    @app.middleware("http")
    async def check(request: Request, forward: Callable[[Request], Awaitable[Response]]) -> Response:
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if token and request.url.path == "/" and right(request.query_params.get("token")):
            response: Response = RedirectResponse("./", 303)
            response.set_cookie(_COOKIE, token, httponly=True, samesite="lax")
        elif token and request.url.path != "/healthz" and not (right(bearer) or right(request.cookies.get(_COOKIE))):
            response = JSONResponse(
                {"detail": "this console needs its token: open /?token=TOKEN, or send it as a Bearer"}, 401
            )
        # Without a token, another site must not reach loopback by pointing its own name at it.
        elif not token and not is_loopback(request.url.hostname or ""):
            response = JSONResponse({"detail": "without a token this console answers only as localhost"}, 403)
        else:
            response = await forward(request)
        response.headers.update({"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff"})
        return response


def serve(context: ServiceContext, archive: Path, settings: Console) -> None:
    token = token_for(settings)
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
        create(archive, token, settings.tiles), log_level="error", timeout_graceful_shutdown=1, ws="none"
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    assets.basemap()
    while thread.is_alive():
        server.should_exit = context.stopping
        context.status_due()
        time.sleep(0.1)
