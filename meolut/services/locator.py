"""The locator service: adds the fixes to each burst's records and passes them on."""

from meolut.geo.surface import Surface
from meolut.locate.cafmap import emitters
from meolut.locate.cafmap.coarse import CoarseMap
from meolut.locate.calibration import Calibrator
from meolut.locate.stored import check
from meolut.locate.tracks import Locator, one_for_each_satellite
from meolut.records import Calibration, Detection, Measurement, Record, from_json, to_json
from meolut.services import link, looks
from meolut.services.wire import Message, message
from meolut.settings.station import Station

_MAX_UNCOMMITTED = 1000


def locator_for(station: Station) -> Locator:
    places_m = {beacon.hex_id: beacon.position_m for beacon in station.reference_beacons}
    floor = station.error_floor
    return Locator(Surface(station.terrain), Calibrator(places_m, (floor.toa_s, floor.foa_hz)))


class LocatorService:
    def __init__(self, station: Station, listen: str, onward: str) -> None:
        self._locator = locator_for(station)
        self._floor = station.error_floor.toa_s, station.error_floor.foa_hz
        self._handlers = {"burst": self._located, "interferer": self._mapped}
        self._references = {beacon.hex_id for beacon in station.reference_beacons}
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
                    self._sender.send(self._handlers.get(item.kind, lambda same: same)(item))
                except (ValueError, KeyError, TypeError) as error:
                    self._receiver.reject(error)
                self._receiver.done(ticket)
                ended |= item.kind == "end"
            self._receiver.commit()
        self._sender.drain()

    def _located(self, item: Message) -> Message:
        records = [from_json(data) for data in item.header["records"]]
        time_ns = next((record.time_ns for record in records if isinstance(record, Detection)), None)
        measurements = [check(record) for record in records if isinstance(record, Measurement)]
        look = looks.unpack(item.header["look"], item.payload) if item.header.get("look") else None
        added: list[Record] = [*self._locator.add(measurements, time_ns, look)]
        if time_ns and len(burst := one_for_each_satellite(measurements)) > 1 and burst[0].hex_id in self._references:
            biases = tuple(self._locator.calibration.biases(burst))
            added.append(Calibration(time_ns=time_ns, hex_id=burst[0].hex_id, biases=biases))
        return message("burst", records=item.header["records"] + [to_json(record) for record in added])

    def _mapped(self, item: Message) -> Message:
        records = item.header["records"]
        if item.header["look"]:
            coarse = CoarseMap([looks.unpack(item.header["look"], item.payload)])
            found = emitters.find(coarse, self._locator.surface, self._floor, limit=3)
            records = [to_json(emitter) for emitter in found] or records
        return message("interferer", records=records)
