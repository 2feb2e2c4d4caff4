"""The locator service: adds the fixes to each burst's records and passes them on."""

from meolut.locate.stored import check
from meolut.locate.tracks import Locator
from meolut.records import Detection, Measurement, from_json, to_json
from meolut.services import link
from meolut.services.wire import Message, message
from meolut.settings.station import Station

_MAX_UNCOMMITTED = 1000


class LocatorService:
    def __init__(self, station: Station, listen: str, onward: str) -> None:
        self._locator = Locator()
        self._receiver, self._sender = link.Receiver(listen), link.Sender("locator", onward)

    def run(self) -> None:
        """Until the correlator has ended."""
        ended = False
        while not ended:
            self._sender.pump()
            if len(self._sender.spool) > _MAX_UNCOMMITTED:
                link.wait(self._sender)
                continue
            link.wait(self._receiver, self._sender)
            for ticket, item in self._receiver.receive():
                try:
                    self._sender.send(self._located(item) if item.kind == "burst" else item)
                except (ValueError, KeyError, TypeError) as error:
                    self._receiver.reject(error)
                self._receiver.done(ticket)
                ended |= item.kind == "end"
            self._receiver.commit()
        self._sender.drain()

    def _located(self, item: Message) -> Message:
        records = [from_json(data) for data in item.header["records"]]
        time_ns = next((record.time_ns for record in records if isinstance(record, Detection)), None)
        fixes = self._locator.add([check(record) for record in records if isinstance(record, Measurement)], time_ns)
        return message("burst", records=item.header["records"] + [to_json(fix) for fix in fixes])
