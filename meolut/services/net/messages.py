"""Every kind of message between services. A field's name is its key in the `meolut/1` header, so none may change.

Two kinds, `progress` and `cut`, mean one thing on their way down the chain and another elsewhere. So a receiver
decodes by the types that its own link carries.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar, Self, TypeVar

import msgpack
import numpy as np
from pydantic import Field, FiniteFloat, TypeAdapter, ValidationError
from typing_extensions import override

from meolut.observables.snapshot import CafSnapshot
from meolut.records import WRONG, Copy, Detection, Emission, Emitter, Json, Measurement, Record, from_json, to_json
from meolut.services.net import snapshots
from meolut.services.net.wire import RawMessage, WireError, pack
from meolut.services.runtime.status import Status
from meolut.waveforms.registry import GENERATIONS
from meolut.waveforms.snippet import Demodulation, Snippet

_ARRAYS = ("phase_rad", "llr")
# The first release did not send these, so they are left out while they say nothing.
_LATER_KEYS = ("ahead_s", "clear_s", "otherwise_clear_s", "held", "pooled", "measured")


class UnknownKindError(WireError):
    """A message that this link does not carry, as a newer release might send."""


@dataclass(frozen=True, kw_only=True)
class Message:
    """The base of every message, whose fields make up its header."""

    kind: ClassVar[str]
    payload: bytes = b""

    def encode(self) -> RawMessage:
        """The message as a header and a payload."""
        header: Json = {"kind": self.kind}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "payload" and not (field.name in _LATER_KEYS and value in (field.default, [])):
                header[field.name] = value
        return RawMessage(header, self.payload)

    def packed(self) -> bytes:
        """The message's three frames as one msgpack list, for a file."""
        return bytes(msgpack.packb(pack(self.encode())))

    def check(self) -> None:
        """Raises ValueError for what the fields' types cannot rule out."""


# On any link.


@dataclass(frozen=True, kw_only=True)
class Beat(Message):
    """Says that an idle sender is still there."""

    kind = "beat"


@dataclass(frozen=True, kw_only=True)
class Ack(Message):
    """Tells a sender how far its messages have been committed."""

    kind = "ack"
    epoch: str
    committed: int
    # The number to send again from, if the receiver has found a gap.
    rewind: int | None
    round: int


@dataclass(frozen=True, kw_only=True)
class StatusReport(Message):
    """A service's status. It is not numbered, and is passed on to the archive."""

    kind = "status"
    status: Annotated[Status, Field(discriminator="role")]


@dataclass(frozen=True, kw_only=True)
class Lost(Message):
    """Keeps the number of a message that its spool could not read back."""

    kind = "lost"


@dataclass(frozen=True, kw_only=True)
class End(Message):
    """The sender's stream has ended."""

    kind = "end"


# From a front end to the correlator.


@dataclass(frozen=True, kw_only=True)
class AntennaMessage(Message):
    """The base of a front end's messages."""

    time_ns: int
    # None while the antenna slews.
    satellite: str | None
    host_clock: bool
    # How far a live antenna's clock is ahead of its host's.
    ahead_s: Annotated[FiniteFloat, Field(gt=-1e10, lt=1e10)] | None = None


@dataclass(frozen=True, kw_only=True)
class AntennaProgress(AntennaMessage):
    """A front end's notice that it will send no more snippets from before `time_ns`."""

    kind = "progress"
    target: str | None = None
    # For this much longer there will be no more strong ones of the first generation.
    clear_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    # The same for all but the bursts that have the messages in `held`.
    otherwise_clear_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    held: list[str] | None = None


@dataclass(frozen=True, kw_only=True)
class PersistentSignal(AntennaMessage):
    """Reports a signal that has stayed on the air for seconds."""

    kind = "persistent"
    center_hz: FiniteFloat


@dataclass(frozen=True, kw_only=True)
class SnippetMessage(AntennaMessage):
    """The base of the messages whose payload is a snippet."""

    center_hz: FiniteFloat
    generation: int
    demodulation: dict[str, Any] | None
    rate_hz: int

    @classmethod
    def of(cls, snippet: Snippet, **labels: Any) -> Self:
        """The message for a snippet, with its other fields as `labels`."""
        burst = snippet.demodulation
        return cls(
            time_ns=snippet.time_ns,
            center_hz=snippet.center_hz,
            generation=snippet.generation,
            demodulation=vars(burst) | {name: getattr(burst, name).tolist() for name in _ARRAYS} if burst else None,
            rate_hz=GENERATIONS[snippet.generation].format.rate_hz,
            payload=snippet.samples.astype("<c8", copy=False).tobytes(),
            **labels,
        )

    @cached_property
    def snippet(self) -> Snippet:
        """The snippet that it carries."""
        burst = None
        if described := self.demodulation:
            arrays: Json = {name: np.array(described[name], float) for name in _ARRAYS}
            burst = Demodulation(**described | arrays)
        return Snippet(self.time_ns, self.center_hz, np.frombuffer(self.payload, "<c8").copy(), burst, self.generation)

    @override
    def check(self) -> None:
        form, samples = GENERATIONS[self.generation].format, self.snippet.samples
        numbers: list[Any] = [samples.view(np.float32)]
        sound = len(samples) == form.length and self.rate_hz == form.rate_hz and 0 <= self.time_ns < 1 << 63
        if burst := self.snippet.demodulation:
            numbers += [burst.phase_rad, burst.llr, [burst.offset_hz, burst.amplitude, burst.cn0_dbhz, burst.evidence]]
            sound &= burst.phase_rad.shape == (form.phases,) and burst.llr.shape == (form.bits,)
            sound &= 0 < burst.time_s < form.length / form.rate_hz and abs(burst.bit_s / form.bit_s - 1) < 0.08
            sound &= isinstance(burst.message, str | None)
        if not (sound and all(np.isfinite(values).all() for values in numbers)):
            raise ValueError("its samples or their demodulation are not valid")


@dataclass(frozen=True, kw_only=True)
class FoundSnippet(SnippetMessage):
    """A burst that the antenna found by itself."""

    kind = "snippet"

    @override
    def check(self) -> None:
        if not self.demodulation:
            raise ValueError("it holds no burst")
        super().check()


@dataclass(frozen=True, kw_only=True)
class CutReply(SnippetMessage):
    """The snippet that a `CutRequest` asked for."""

    kind = "cut"
    request: int
    asked_ns: int


@dataclass(frozen=True, kw_only=True)
class NoCut(Message):
    """Says that the ring does not hold the time asked for, or that the antenna was on another satellite."""

    kind = "no cut"
    request: int
    asked_ns: int = 0


# From the correlator to a front end. These are unnumbered.


@dataclass(frozen=True, kw_only=True)
class CutRequest(Message):
    """Asks a front end for the snippet at a time and frequency."""

    kind = "cut"
    request: int
    satellite: str
    time_ns: int
    center_hz: FiniteFloat
    # Leave steady tones in.
    tones: bool
    generation: Annotated[int, Field(ge=1, le=2)]


@dataclass(frozen=True, kw_only=True)
class Keep(Message):
    """Tells a replay's front end to keep the samples after `time_ns` in its ring."""

    kind = "keep"
    time_ns: int


@dataclass(frozen=True, kw_only=True)
class Point(Message):
    """Tells a front end which satellite to follow."""

    kind = "point"
    satellite: str | None
    # Azimuth and elevation.
    angles: tuple[FiniteFloat, FiniteFloat] | None


@dataclass(frozen=True, kw_only=True)
class Finished(Message):
    """The notice to a front end that has ended that it will get no more requests."""

    kind = "finished"


@dataclass(frozen=True, kw_only=True)
class Excluded(Message):
    """A notice from another station's locator to a correlator whose measurements it keeps out of its fixes."""

    kind = "excluded"
    reason: Annotated[str, Field(max_length=500)]


# From the correlator to the locator, and on to the alert service.


@dataclass(frozen=True, kw_only=True)
class ReplayProgress(Message):
    """Says how far a replay has come."""

    kind = "progress"
    time_ns: int


@dataclass(frozen=True, kw_only=True)
class RecordsMessage(Message):
    """The base of the messages that carry records, and perhaps a CAF snapshot."""

    # As JSON, so that a newer station's keys reach the archive.
    records: Annotated[list[Json], Field(min_length=1)]
    # Describes the CAF snapshot in the payload.
    look: Json | None = None

    @classmethod
    def of(cls, records: Sequence[Record], snapshot: CafSnapshot | None = None) -> Self:
        """The message for those records."""
        described, payload = snapshots.pack(snapshot) if snapshot else (None, b"")
        return cls(records=list(map(to_json, records)), look=described, payload=payload)

    @cached_property
    def parsed(self) -> list[Record]:
        """The burst's records, validated."""
        return list(map(from_json, self.records))

    @property
    def snapshot(self) -> CafSnapshot | None:
        """The burst's CAF snapshot, if it has one."""
        return snapshots.unpack(self.look, self.payload) if self.look else None


@dataclass(frozen=True, kw_only=True)
class BurstRecords(RecordsMessage):
    """A detection, its measurements and, after the locator, its fixes."""

    kind = "burst"
    # On the way to a peer, the records that release 0.1.0 would misread or refuse lie here, where it ignores them.
    pooled: list[Json] | None = None

    @classmethod
    def for_peer(cls, detection: Detection, rest: Sequence[Record]) -> Self:
        """A burst's records for another station, in a form that every release can take."""
        # An older release would take a match for a confirmation.
        shared = replace(detection, validation="repeats_combined") if detection.validation == "matched" else detection
        plain = [m for m in rest if isinstance(m, Measurement) and not m.free_running and m.setup != WRONG]
        records = [to_json(shared), *map(to_json, plain)]
        return cls(records=records, pooled=[to_json(r) for r in rest if r not in plain])

    def whole(self) -> "BurstRecords":
        """The message with its `pooled` records among the others."""
        return replace(self, records=[*self.records, *self.pooled], pooled=None) if self.pooled else self

    @property
    def detection(self) -> Detection:
        """The burst's detection, which is its first record."""
        if not isinstance(first := self.parsed[0], Detection):
            raise ValueError("it must start with a detection")
        return first

    @property
    def measurements(self) -> list[Measurement]:
        """The burst's measurement records."""
        return [record for record in self.parsed if isinstance(record, Measurement)]

    @property
    def copies(self) -> list[Copy]:
        """The burst's copies that have no satellite assigned yet."""
        return [record for record in self.parsed if isinstance(record, Copy)]

    @override
    def check(self) -> None:
        ids = {record.hex_id for record in self.whole().parsed if isinstance(record, Measurement | Copy)}
        if not self.detection.time_ns or ids - {self.detection.hex_id}:
            raise ValueError("its detection needs a time, and the same ID as its measurements")


@dataclass(frozen=True, kw_only=True)
class InterfererRecords(RecordsMessage):
    """An interferer's `emitter` record. On the way to a locator it may come with one look's measurements."""

    kind = "interferer"
    # Earlier releases ignore these, and archive the record as an emitter of unknown position.
    measured: Json | None = None

    @classmethod
    def of_emission(cls, emission: Emission) -> Self:
        """The message for one look at an interferer."""
        satellites = tuple(m.satellite for m in emission.measurements)
        emitter = Emitter(time_ns=emission.time_ns, freq_hz=emission.freq_hz, satellites=satellites)
        return cls(records=[to_json(emitter)], measured=asdict(emission))

    @cached_property
    def emission(self) -> Emission | None:
        """The look's measurements, validated."""
        return _adapter(Emission).validate_python(self.measured) if self.measured else None

    @override
    def check(self) -> None:
        if any(not isinstance(record, Emitter) for record in self.parsed):
            raise ValueError("it must hold emitters only")
        if self.emission and not 1 < len(self.emission.measurements) <= 64:
            raise ValueError("a look needs from 2 to 64 measurements")


M = TypeVar("M", bound=Message)
TO_CORRELATOR = (StatusReport, Lost, End, AntennaProgress, PersistentSignal, FoundSnippet, CutReply, NoCut)
TO_FRONT_END = (CutRequest, Keep, Point, Finished)
FROM_CORRELATOR = (StatusReport, Lost, End, ReplayProgress, BurstRecords, InterfererRecords)


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


def prepare() -> None:
    """Builds the checks now, so that processes forked later share them."""
    for kind in {*TO_FRONT_END, *TO_CORRELATOR, *FROM_CORRELATOR, Ack, Excluded}:
        _adapter(kind)


def decode(raw: RawMessage, accepted: Sequence[type[M]]) -> M:
    """The validated message of one of the `accepted` types. Keys that this release does not know are ignored."""
    by_name: Mapping[str, type[M]] = {kind.kind: kind for kind in accepted}
    if raw.kind not in by_name:
        raise UnknownKindError(f"a message of the unknown kind {raw.kind[:40]!r}")
    try:
        item: M = _adapter(by_name[raw.kind]).validate_python(raw.header | {"payload": raw.payload})
        item.check()
    except ValidationError as failure:
        error = failure.errors()[0]
        raise WireError(f"`{raw.kind}`: {'.'.join(map(str, error['loc']))[:80]}: {error['msg'].lower()}") from None
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        raise WireError(f"`{raw.kind}`: {error}") from None
    return item
