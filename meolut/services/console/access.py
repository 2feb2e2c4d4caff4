"""Who may read the console, and who may write to it."""

import secrets
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from meolut.errors import InputError
from meolut.services.net.security import is_loopback
from meolut.settings.operation import Console
from meolut.textfile import read_text

_COOKIE = "meolut_token"
_MIN_TOKEN, _MAX_BODY_BYTES = 12, 1 << 16


def token_for(settings: Console) -> str | None:
    """The console's token, or None if it has none."""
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


def _write_refusal(request: Request) -> Response | None:
    """A refusal if a write comes from another site's page, to which a browser would also lend its cookie."""
    header = request.headers.get
    own = header("origin") is None or header("origin", "").partition("://")[2] == header("host")
    # Behind a proxy the host's name differs, and the browser's own word decides.
    if header("sec-fetch-site", "same-origin" if own else "") != "same-origin":
        return JSONResponse({"detail": "only this console's own page may write"}, 403)
    if not header("content-type", "").startswith("application/json"):
        return JSONResponse({"detail": "send application/json"}, 415)
    if int(header("content-length", _MAX_BODY_BYTES)) >= _MAX_BODY_BYTES:
        return JSONResponse({"detail": f"give a Content-Length under {_MAX_BODY_BYTES}"}, 413)
    return None


def guard(app: FastAPI, token: str | None, tiles: str | None) -> None:
    """Adds the checks of token, host and origin, and the security headers, to every route."""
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
        elif request.method == "POST" and (refusal := _write_refusal(request)):
            response = refusal
        else:
            response = await forward(request)
        response.headers.update({"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff"})
        return response
