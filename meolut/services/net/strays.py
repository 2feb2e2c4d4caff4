"""Drains the spools that a renamed or removed station, antenna or peer has left in the state folder."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from meolut.locate.pooling import site_label
from meolut.services.net.link import Sender
from meolut.services.net.messages import BurstRecords, FoundSnippet, InterfererRecords
from meolut.services.net.spool import DiskSpool
from meolut.services.net.wiring import Wiring
from meolut.services.runtime import locks
from meolut.services.runtime.context import ServiceContext
from meolut.settings.station import Station

# Starts the name of an antenna that the station file no longer has.
FORMER = "former "
# Stands between a peer's name and its site.
AT = " at "
# A spool's name may be cut short, so its messages say where they were going.
_RECEIVERS = {FoundSnippet.kind: "correlator", BurstRecords.kind: "locator", InterfererRecords.kind: "locator"}


def correlator_name(station: Station) -> str:
    """The name under which a station's correlator sends to its own locator."""
    return f"correlator of {station.station.name}"


def peer_name(station: Station) -> str:
    """What a correlator calls itself to other stations, which may have its station's name too."""
    return f"{correlator_name(station)}{AT}{site_label(station.station.lat, station.station.lon)}"


def _strays(station: Station, wiring: Wiring) -> Iterator[Path]:
    receivers = ("locator", *(peer.address for peer in station.network.share_with))
    owned = [
        *(f"{name}-to-correlator" for name in station.channels),
        *(f"{correlator_name(station)}-to-{receiver}" for receiver in receivers),
        *("locator-to-alerts", "locator-history"),
    ]
    yield from sorted(set((wiring.folder / "spool").glob("*.db")) - set(map(wiring.spool_path, owned)))


class Strays:
    """The spools that no present service owns. Whichever service locks one first drains it."""

    def __init__(self, context: ServiceContext, station: Station, wiring: Wiring) -> None:
        self._draining: dict[Path, tuple[int, DiskSpool, Sender | None]] = {}
        for path in _strays(station, wiring) if context.live else ():
            with contextlib.suppress(OSError):
                if (lock := locks.try_lock(path.with_suffix(".lock"))) is None:
                    continue
                spool = DiskSpool(path, float("inf"), context.report_problem)
                kinds = (spool.get(number).kind for number in range(spool.first, spool.end))
                sender = None
                name = FORMER + re.sub("-to-correlator$", "", path.stem)
                if receiver := next(filter(None, map(_RECEIVERS.get, kinds)), None):
                    sender = Sender(
                        name, wiring.address(receiver), spool, wiring.security, None, context.report_problem
                    )
                self._draining[path] = lock, spool, sender
        context.standing.append(self._problems)

    def pump(self) -> None:
        """Sends from each spool, and closes those that are empty."""
        for path, (lock, spool, sender) in list(self._draining.items()):
            if sender and (sender.pump() or len(spool)):
                continue
            del self._draining[path]
            spool.close()
            if sender:
                sender.socket.close()
            for suffix in (".db", ".db-wal", ".db-shm", ".lock"):
                with contextlib.suppress(OSError):
                    path.with_suffix(suffix).unlink()
            os.close(lock)

    def _problems(self) -> list[str]:
        return [
            f"{len(spool)} messages from before a renaming still wait in {path}"
            for path, (_, spool, sender) in self._draining.items()
            if sender
        ]
