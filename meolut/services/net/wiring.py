"""Which socket leads to which service, and where a live station keeps its files."""

import hashlib
import os
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from meolut.errors import InputError
from meolut.services.net.link import Receiver, Sender
from meolut.services.net.messages import FROM_CORRELATOR, TO_CORRELATOR
from meolut.services.net.security import Security
from meolut.services.net.spool import DiskSpool, Spool
from meolut.services.runtime import storage
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Network, Peer
from meolut.settings.paths import file_name

_MAX_SOCKET_PATH = 90


@dataclass(frozen=True)
class Wiring:
    """A station's addresses and spools. `folder` holds its socket files and state."""

    network: Network
    folder: Path

    @property
    def security(self) -> Security:
        """The protection of its service links."""
        return Security(self.network.keys, self.network.open)

    def address(self, service: str) -> str:
        """The address on which a service listens."""
        if configured := getattr(self.network, service):
            return str(configured)
        folder = self.folder.resolve()
        if len(os.fsencode(folder)) > _MAX_SOCKET_PATH:
            folder = Path(tempfile.gettempdir(), f"meolut-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]}")
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if folder.stat().st_uid != os.getuid():
            raise InputError(f"{folder}: belongs to another user; choose another `state` folder")
        return f"ipc://{folder}/{service}"

    def check(self) -> None:
        """Raises InputError if an address needs keys that are missing."""
        network = self.network
        for address in (network.correlator, network.locator, network.alerts, *(p.address for p in network.share_with)):
            if address:
                self.security.check(address)

    def spool(self, context: ServiceContext, name: str) -> Spool:
        """The spool of that name, which is on disk for a live station and in memory for a replay."""
        if not context.state:
            return Spool()
        context.standing.append(partial(storage.damage_notes, path := self.spool_path(name)))
        return DiskSpool(path, self.network.spool_bytes, context.report_problem)

    def spool_path(self, name: str) -> Path:
        """The file of the spool with that name."""
        return self.folder / "spool" / f"{file_name(name)}.db"

    def sender(self, context: ServiceContext, name: str, to: str | Peer, known_as: str = "") -> Sender:
        """A sender to a service or to a peer, with its spool."""
        peer = to if isinstance(to, Peer) else Peer.model_construct(address=self.address(to), key=None)
        spool = self.spool(context, f"{name}-to-{to if isinstance(to, str) else to.address}")
        return Sender(known_as or name, peer.address, spool, self.security, peer.key, context.report_problem)

    def receiver(self, context: ServiceContext, service: str) -> Receiver:
        """A service's receiver."""
        accepted = TO_CORRELATOR if service == "correlator" else FROM_CORRELATOR
        return Receiver(self.address(service), accepted, self.security, context.report_problem)
