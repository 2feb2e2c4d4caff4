"""Holds every antenna's clock against its host's and the others', and re-times what a wrong one has sent."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace

from meolut.acquisition.consensus import Consensus
from meolut.geo.timescale import format_utc, parse_utc, to_ns
from meolut.services.net.link import DeliveryTag
from meolut.services.net.messages import AntennaMessage, Message
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.status import Status
from meolut.settings.station import Station


class TimeCheck:
    """Holds back each antenna's messages until its clock has been checked."""

    def __init__(self, context: ServiceContext, station: Station) -> None:
        self._context = context
        self._consensus = Consensus({name: a.source.device for a in station.antennas for name in station.beams(a)})
        self._held: dict[str, deque[tuple[DeliveryTag, Message]]] = defaultdict(deque)
        self._errors_s: dict[str, float] = {}
        context.standing.append(self._consensus.problems)

    def add(self, delivery: DeliveryTag, item: Message) -> None:
        """Takes a message from an antenna."""
        if isinstance(item, AntennaMessage):
            self._consensus.note(delivery.sender, item.ahead_s, item.host_clock)
        self._held[delivery.sender].append((delivery, item))

    def ready(self) -> Iterator[tuple[DeliveryTag, Message]]:
        """Yields each antenna's messages in order, re-timed if need be.

        One that disagrees with its host waits for the vote.
        """
        for antenna, held in self._held.items():
            while held:
                delivery, item = held[0]
                if isinstance(item, AntennaMessage):
                    if (error_s := self._consensus.error_s(item.ahead_s)) is None:
                        break
                    self._errors_s[antenna] = error_s
                    if error_s:
                        item = replace(item, time_ns=item.time_ns - to_ns(error_s), host_clock=True)
                    if error_s and (fault := self._consensus.fault(antenna)):
                        self._context.report_problem("wrong_clock", f"{antenna}: {fault}", in_status=False)
                held.popleft()
                yield delivery, item

    def checked_status(self, status: Status) -> Status:
        """A front end's status, corrected if its clock has been outvoted."""
        if status["role"] == "frontend" and (error_s := self._errors_s.get(status["name"])):
            status["time_quality"] = "host"
            status["time_doubt"] = self._consensus.fault(status["name"]) or status["time_doubt"]
            if text := status["time"]:
                status["time"] = format_utc(max(parse_utc(text) - to_ns(error_s), 0), 1)
        return status
