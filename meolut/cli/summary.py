"""What a run found, one line for each beacon."""

from collections import Counter, defaultdict
from typing import Any

from meolut.cli.output import note, place_in_words, print_table
from meolut.geo.timescale import format_utc
from meolut.records import Detection, Emitter, Fix, from_json


def interferer_in_words(e: Emitter) -> str:
    """An interferer's frequency, kind and place."""
    place = "position unknown" if e.lat is None else f"at {e.lat:.3f}, {e.lon:.3f} within {e.ehe_m:.0f} m"
    remarks = " (two places fit)" * bool(e.candidates) + f"; {e.setup_note}" * bool(e.setup_note)
    return f"on {e.freq_hz / 1e6:.4f} MHz{f' ({e.modulation})' * bool(e.modulation)}, {place}{remarks}"


class Summary:
    """The bursts, fixes and interferers of a run, by beacon."""

    def __init__(self) -> None:
        self.bursts: Counter[str] = Counter()
        self.detections: dict[str, Detection] = {}
        self.emitters: list[Emitter] = []
        self.fixes: dict[str, Fix] = {}
        # By beacon, how many of its bursts had no fix for each reason.
        self.unlocated = defaultdict[str, Counter[str]](Counter)

    def add(self, data: dict[str, Any]) -> None:
        """Takes one record."""
        record = from_json(data) if data["type"] in ("detection", "emitter", "fix") else None
        if isinstance(record, Detection):
            self.bursts[record.hex_id] += 1
            self.detections[record.hex_id] = record
            self.unlocated[record.hex_id].update(filter(None, [record.no_fix]))
        elif isinstance(record, Emitter):
            self.emitters.append(record)
        elif isinstance(record, Fix):
            self.fixes[record.hex_id] = record

    def position(self, hex_id: str) -> tuple[str, str, str]:
        """A beacon's latest latitude, longitude and radius, as text."""
        if not (fix := self.fixes.get(hex_id)):
            return "no fix", "", ""
        remark = " (two places fit)" if fix.candidates else ""
        return f"{fix.lat:9.5f}", f"{fix.lon:10.5f}", f"{fix.ehe_m:6.0f} m{remark}"

    def _remarks(self, hex_id: str) -> str:
        fix, reasons = self.fixes.get(hex_id), self.unlocated[hex_id].items()
        remarks = [place_in_words(fix)] if fix else []
        remarks += [f"station {fix.setup}"] if fix and fix.setup_note else []
        return "; ".join([*remarks, *(f"{count} without a fix: {reason}" for reason, count in reasons)])

    def show(self) -> None:
        """Prints the summary as a table."""
        for emitter in self.emitters:
            print("Interferer", interferer_in_words(emitter))
        if not self.detections:
            note("No burst was decoded. `meolut decode FILE` says what one antenna's recording holds.")
            return
        print_table(
            (
                "Beacon",
                "Last burst (UTC)",
                "Bursts",
                "C/N0, dB-Hz",
                "Latitude",
                "Longitude",
                "95 % radius",
                "Place and remarks",
            ),
            (
                (
                    hex_id + " (self-test)" * last.self_test,
                    format_utc(last.time_ns or 0, 1),
                    str(self.bursts[hex_id]),
                    f"{last.cn0_dbhz:.1f}",
                    *self.position(hex_id),
                    self._remarks(hex_id),
                )
                for hex_id, last in self.detections.items()
            ),
        )
