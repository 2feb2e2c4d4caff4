"""A client of `rtl_tcp`, for a dongle that sits by the antenna."""

import logging
import socket
import struct

from meolut.errors import InputError
from meolut.recordings.piped import RTL_TCP_HEADER_BYTES, RTL_TCP_MAGIC
from meolut.settings.antennas import Source
from meolut.settings.values import as_switch

_PORT, _WAIT_S = 1234, 5.0
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _DIGITAL_AGC, _BIAS_TEE = 0x01, 0x02, 0x03, 0x04, 0x08, 0x0E
_R828D = 6


def connect(source: Source) -> socket.socket:
    """A socket on which the samples come, once the dongle has been tuned."""
    host, _, port = str(source.rtl_tcp).partition(":")
    try:
        server = socket.create_connection((host, int(port or _PORT)), _WAIT_S)
    except OSError as error:
        raise InputError(
            f"cannot reach rtl_tcp at {source.rtl_tcp} ({error.strerror or error}). Start it there, with `-a` and that "
            "computer's address"
        ) from None
    # The server's settings outlive its clients, so every one is sent.
    commands = [(_RATE, source.rate_hz or 0), (_FREQUENCY, source.center_hz or 0), (_DIGITAL_AGC, 0)]
    commands += [(_MANUAL_GAIN, source.gain_db is not None)]
    commands += [] if source.gain_db is None else [(_GAIN, 10 * min(max(source.gain_db, 0), 100))]
    commands += [(_BIAS_TEE, as_switch(key, value)) for key, value in source.settings]
    try:
        header = b""
        while len(header) < RTL_TCP_HEADER_BYTES and (more := server.recv(RTL_TCP_HEADER_BYTES - len(header))):
            header += more
        if not (header.startswith(RTL_TCP_MAGIC) and len(header) == RTL_TCP_HEADER_BYTES):
            raise InputError(f"what answers at {source.rtl_tcp} is not rtl_tcp; check the port")
        server.sendall(b"".join(struct.pack(">BI", command, round(value)) for command, value in commands))
    except OSError:
        raise InputError(
            f"rtl_tcp at {source.rtl_tcp} does not answer. It serves one client at a time, and may keep the dongle "
            "after the last has left, so restart it"
        ) from None
    if int.from_bytes(header[4:8]) == _R828D:
        text = "%s: if that dongle is an RTL-SDR Blog V4, rtl_tcp needs librtlsdr 2.0 or later, or it sends only noise"
        logging.getLogger(__name__).warning(text, source.rtl_tcp)
    return server
