"""The correlators that send to a locator: their stations' names, and in a replay their bursts in one order of time."""

from collections.abc import Iterator
from dataclasses import replace

from meolut.geo.timescale import NS
from meolut.locate.pooling import StationNames, site_label
from meolut.locate.tracks import SAME_BURST_NS
from meolut.records import Json, heard_apart, merged_detection
from meolut.services.net.messages import BurstRecords, End, InterfererRecords, Message, ReplayProgress
from meolut.services.net.strays import AT, FORMER, correlator_name
from meolut.settings.station import Station

# A correlator says how far it has come only roughly, and stations' clocks differ.
_MARGIN_NS = SAME_BURST_NS + 3 * NS
_ENDED_NS = 1 << 63


class Senders:
    """Tells this station's correlator from its peers', and keeps the peers' names apart."""

    def __init__(self, station: Station) -> None:
        self._own = correlator_name(station)
        self._names = StationNames()
        self._names.of(station.station.name, site_label(station.station.lat, station.station.lon))
        # The sender of each other station whose release can be told that it is kept out.
        self.by_station: dict[str, str] = {}

    def is_own(self, sender: str) -> bool:
        """Whether a sender is this station's correlator."""
        return sender == self._own or sender.startswith(FORMER)

    def named(self, sender: str, item: BurstRecords) -> BurstRecords:
        """The burst with all its records, under a station name that no other station here has."""
        item, (_, at, site) = item.whole(), sender.rpartition(AT)
        if self.is_own(sender) or not at or not item.detection.stations:
            return item
        name = self._names.of(item.detection.stations[0], site)
        self.by_station[name] = sender

        def renamed(record: Json) -> Json:
            if record["type"] == "copy":
                return record | {"candidates": list(map(renamed, record["candidates"]))}
            if record["type"] == "measurement":
                clock = f"{name}/{record['antenna']}" if record.get("downlink_s") is not None else "UTC"
                return record | {"station": name, "clock": clock}
            return record | {"stations": [name]}

        return item if name == item.detection.stations[0] else replace(item, records=list(map(renamed, item.records)))

    def named_look(self, sender: str, item: InterfererRecords) -> InterfererRecords:
        """The same for one look at an interferer."""
        _, at, site = sender.rpartition(AT)
        if self.is_own(sender) or not at or not (emission := item.emission):
            return item
        name = self._names.of(emission.measurements[0].station, site)
        rows = tuple(replace(m, station=name) for m in emission.measurements)
        return InterfererRecords.of_emission(replace(emission, measurements=rows))


class ReplayMerger:
    """Holds each burst until every station of a replay has passed it, so that it is located once, from all of them."""

    def __init__(self, stations: int) -> None:
        self._stations = stations
        self._progress_ns = dict[str, int]()
        self._held: list[tuple[int, bool, str, BurstRecords]] = []
        self._looks: list[tuple[int, str, InterfererRecords]] = []

    def add(self, sender: str, own: bool, item: Message) -> Iterator[Message]:
        """The messages that may now go on."""
        if self._stations > 1 and isinstance(item, InterfererRecords) and item.emission:
            self._looks.append((item.emission.time_ns, sender, item))
        elif self._stations == 1 or not isinstance(item, BurstRecords | ReplayProgress | End):
            yield item
        elif isinstance(item, BurstRecords):
            self._held.append((item.detection.time_ns or 0, own, sender, item))
        else:
            self._progress_ns[sender] = _ENDED_NS if isinstance(item, End) else item.time_ns
            passed_ns = min(self._progress_ns.values()) * (len(self._progress_ns) == self._stations)
            yield from self._released(passed_ns - _MARGIN_NS)
            self._looks.sort(key=lambda look: look[:2])
            while self._looks and self._looks[0][0] < passed_ns - _MARGIN_NS:
                yield self._looks.pop(0)[2]
            yield End() if passed_ns == _ENDED_NS else ReplayProgress(time_ns=passed_ns)

    def _released(self, before_ns: int) -> Iterator[BurstRecords]:
        self._held.sort(key=lambda held: held[:3])
        while self._held and self._held[0][0] < before_ns:
            (time_ns, *_, first), parts = self._held[0], [self._held.pop(0)]
            for other in [held for held in self._held if held[0] - time_ns <= SAME_BURST_NS]:
                same_id = other[3].detection.hex_id == first.detection.hex_id
                if same_id and all(heard_apart(part[3].records[0], other[3].records[0]) for part in parts):
                    parts.append(other)
                    self._held = [held for held in self._held if held is not other]
            # The first station's time and samples stand for all.
            first, *others = (part[3] for part in sorted(parts, key=lambda part: (not part[1], part[2])))
            for item in others:
                detection = merged_detection(first.records[0], item.records[0])
                first = replace(first, records=[detection, *first.records[1:], *item.records[1:]])
            yield first
