"""A client of Hamlib's rotctld."""

import contextlib
import os
import re
import socket

from meolut.geo.frames import Angles
from meolut.services.net.security import is_loopback

_TIMEOUT_S = 3.0
_OUT_OF_RANGE = (1, 17, 21)
# Hamlib's error codes.
_ERRORS = {
    **dict.fromkeys(_OUT_OF_RANGE, "that is outside its range"),
    2: "rotctld's settings for it are not valid",
    **dict.fromkeys((4, 11), "its backend has no such function"),
    5: "its controller does not answer; check the cable, the power and the serial speed",
    6: "its serial port cannot be read or written",
    8: "its controller answers in another protocol; check rotctld's model number",
    9: "its controller rejected the command",
    20: "it is not switched on",
}


class RotatorError(OSError):
    """An error code from rotctld."""

    def __init__(self, code: int) -> None:
        super().__init__(_ERRORS.get(code, f"Hamlib's error {code}"))
        self.code = code


def _connect(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    # In a container, loopback is the container's own.
    host = os.environ.get("MEOLUT_LOOPBACK_HOST", host) if is_loopback(host) else host
    return socket.create_connection((host, int(port)), timeout=_TIMEOUT_S)


def _azimuth_range(address: str) -> tuple[float, float] | None:
    """The rotator's range of azimuth. It is asked on a new connection, since the answer's length varies by version."""
    text = ""
    with _connect(address) as link, contextlib.suppress(TimeoutError):
        link.settimeout(0.5)
        link.sendall(b"\\dump_state\n")
        while len(text) < 2000 and not re.search("done|RPRT", text) and (more := link.recv(2000)):
            text += more.decode(errors="replace")
    found = re.match(r"\d+\n\d+\n(?:min_az=)?(-?\d+\.?\d*)\n(?:max_az=)?(-?\d+\.?\d*)\n", text)
    return (float(found[1]), float(found[2])) if found else None


class Rotator:
    """A connection to rotctld."""

    def __init__(self, address: str) -> None:
        self._range_deg = _azimuth_range(address)
        self._socket = _connect(address)
        self._lines = self._socket.makefile("r", errors="replace")

    def close(self) -> None:
        """Closes the connection."""
        self._lines.close()
        self._socket.close()

    def move(self, angles: Angles) -> None:
        """Turns to an azimuth and elevation by the shortest way that its range allows.

        An unknown range is tried each way.
        """
        (low_deg, high_deg) = self._range_deg or (-180, 450)
        now_deg = self.position()[0]
        ways_deg = (angles[0] + turn_deg for turn_deg in (0, -360, 360) if low_deg <= angles[0] + turn_deg <= high_deg)
        for azimuth_deg in sorted(ways_deg, key=lambda deg: abs(deg - now_deg)):
            try:
                self._ask(f"P {azimuth_deg:.2f} {max(angles[1], 0):.2f}")
                return
            except RotatorError as error:
                if error.code not in _OUT_OF_RANGE:
                    raise
        raise OSError(f"azimuth {angles[0]:.0f} and elevation {angles[1]:.0f} are outside its range")

    def position(self) -> Angles:
        """The rotator's present azimuth and elevation."""
        return float(self._ask("p")), float(self._lines.readline(100))

    def rest(self, park: bool) -> None:
        """Stops it, and parks it if asked."""
        self._ask("S")
        if park:
            self._ask("K")

    def _ask(self, command: str) -> str:
        self._socket.sendall(f"{command}\n".encode())
        if not (reply := self._lines.readline(100).strip()):
            raise ConnectionError("rotctld closed the connection")
        if failed := re.fullmatch(r"RPRT -?([1-9]\d{0,3})", reply):
            raise RotatorError(int(failed[1]))
        return reply
