"""CURVE keys. A link that leaves this computer needs them, unless the station file says `open: true`."""

import ipaddress
import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import zmq
import zmq.auth

from meolut.errors import InputError

_OWN, _SERVER, _AUTHORIZED, TOKEN = "station", "server.key", "authorized", "console.token"


def is_loopback(host: str) -> bool:
    """Whether a host's name or address is this computer's loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_local(address: str) -> bool:
    """Whether a ZeroMQ address can be reached only from this computer."""
    return address.startswith("ipc://") or is_loopback(urlsplit(address).hostname or "")


def make_keys(folder: Path) -> bool:
    """Writes a key pair and a console token. Returns False if there are keys already, which are never replaced."""
    if (folder / f"{_OWN}.key_secret").exists():
        return False
    (folder / _AUTHORIZED).mkdir(parents=True, exist_ok=True)
    for name in (TOKEN, ".new.key_secret"):
        (folder / name).touch(0o600)
    (folder / TOKEN).write_text(secrets.token_urlsafe(24) + "\n")
    public, secret = zmq.auth.create_certificates(folder, ".new")
    shutil.copy(public, folder / _AUTHORIZED / f"{_OWN}.key")
    Path(public).replace(folder / f"{_OWN}.key")
    Path(secret).replace(folder / f"{_OWN}.key_secret")
    return True


def _load(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if len(public) == 40 == len(secret or public):
            return public, secret
    except (OSError, ValueError):
        pass
    raise InputError(f"{path}: is missing or is not a key; `meolut keys {path.parent}` makes a set")


@dataclass(frozen=True)
class Security:
    """How a station protects its service links."""

    keys: Path | None = None
    open: bool = False

    def check(self, address: str) -> bool:
        """Whether a link to that address uses CURVE. Raises InputError if it needs keys and has none."""
        if self.keys and not address.startswith("ipc://"):
            _load(self.keys / f"{_OWN}.key_secret")
            return True
        if not (self.open or is_local(address)):
            raise InputError(
                f"{address} is beyond this computer; make keys with `meolut keys DIR` and set "
                "`network: {keys: DIR}`, or accept an unprotected link with `open: true`"
            )
        return False

    def connect(self, socket: zmq.Socket[bytes], address: str, server_key: Path | None = None) -> None:
        """Connects a socket, with CURVE if the address needs it."""
        if self.check(address) and self.keys:
            socket.curve_publickey, socket.curve_secretkey = _load(self.keys / f"{_OWN}.key_secret")
            server = self.keys / _SERVER
            socket.curve_serverkey = _load(server_key or (server if server.exists() else self.keys / f"{_OWN}.key"))[0]
        socket.connect(address)

    def bind(self, socket: zmq.Socket[bytes], address: str) -> Any:
        """Binds a socket, and returns the thread that checks keys if one is needed."""
        checker = None
        if self.check(address) and self.keys:
            from zmq.auth.thread import ThreadAuthenticator  # imports asyncio, which is slow

            checker = ThreadAuthenticator(socket.context)
            checker.start()
            checker.configure_curve("*", str(self.keys / _AUTHORIZED))
            socket.curve_publickey, socket.curve_secretkey = _load(self.keys / f"{_OWN}.key_secret")
            socket.curve_server = True
        parts = urlsplit(address)
        if parts.scheme == "tcp" and not (parts.hostname or "").replace(".", "").isdigit():
            # A name may stand for any of this host's addresses, and they can change.
            address = f"tcp://{'127.0.0.1' if is_local(address) else '*'}:{parts.port}"
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen on {address} ({error.strerror}); is the service already running?"
            ) from None
        return checker
