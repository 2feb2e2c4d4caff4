"""UHD and SoapySDR receivers, with their time set on a PPS edge and their lock checked. Receive only."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from meolut.errors import InputError
from meolut.geo.timescale import NS
from meolut.settings.antennas import Source

_LOCK_WAIT_S, _PPS_WAIT_S = 20.0, 2.5


class Radio(NamedTuple):
    """`block` has an output for each source, in order."""

    block: Any
    rate_hz: float
    centers_hz: list[float]
    # Why its time cannot be trusted; None while it can.
    lock_problem: Callable[[], str | None]


def open_radio(sources: Sequence[Source]) -> Radio:
    try:
        return (_usrp if sources[0].uhd is not None else _soapy)(sources)
    except InputError:
        raise
    except (RuntimeError, ValueError, KeyError, IndexError, ImportError) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{sources[0].device} cannot be opened ({cause}); check its cable, driver and settings"
        ) from None


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _usrp(sources: Sequence[Source]) -> Radio:
    from gnuradio import uhd

    first = sources[0]
    block = uhd.usrp_source(first.uhd, uhd.stream_args(cpu_format="fc32", channels=[s.channel for s in sources]))
    boards = range(block.get_num_mboards())
    for board in boards if first.reference != "internal" else ():
        block.set_clock_source(first.reference, board)
        block.set_time_source(first.reference, board)
    block.set_samp_rate(first.rate_hz)
    for port, source in enumerate(sources):
        block.set_center_freq(uhd.tune_request(source.center_hz), port)
        if source.gain_db is not None:
            block.set_gain(source.gain_db, port)
        if source.port:
            block.set_antenna(source.port, port)

    def lock_problem() -> str | None:
        if first.reference == "internal":
            return "it runs on its internal reference"
        for board in boards:
            for sensor in {"ref_locked", "gps_locked"} & set(block.get_mboard_sensor_names(board)):
                needed = sensor == "ref_locked" or first.reference == "gpsdo"
                if needed and not block.get_mboard_sensor(sensor, board).to_bool():
                    return f"its {sensor} sensor is false"
        return None

    problem = None
    if first.reference != "internal":
        _wait(lambda: not lock_problem(), _LOCK_WAIT_S)
        problem = lock_problem() or _set_usrp_time(block, uhd, first.reference == "gpsdo")
    centers_hz = [block.get_center_freq(port) for port in range(len(sources))]
    return Radio(block, block.get_samp_rate(), centers_hz, lambda: problem or lock_problem())


def _set_usrp_time(block: Any, uhd: Any, from_gps: bool) -> str | None:
    def last_edge_s() -> float:
        return float(block.get_time_last_pps().get_real_secs())

    before_s = last_edge_s()
    if not _wait(lambda: last_edge_s() != before_s, _PPS_WAIT_S):
        return "no PPS pulse arrives"
    # Just after an edge there is most of a second in which to name the next one.
    second = block.get_mboard_sensor("gps_time", 0).to_int() if from_gps else round(time.time())
    block.set_time_next_pps(uhd.time_spec(second + 1, 0.0))
    time.sleep(2.0)
    if abs(block.get_time_now().get_real_secs() - time.time()) > 0.5:
        return "its time and this computer's differ by more than half a second"
    return None


def _soapy(sources: Sequence[Source]) -> Radio:
    from gnuradio import blocks, gr, soapy

    first, count = sources[0], max(source.channel for source in sources) + 1
    device = soapy.source(first.soapy, "fc32", count, "", "", [""], [""])
    if first.reference != "internal":
        device.set_clock_source(first.reference)
        device.set_time_source(first.reference)
    for channel in range(count):
        device.set_sample_rate(channel, first.rate_hz)
    for source in sources:
        device.set_frequency(source.channel, source.center_hz)
        if source.gain_db is not None:
            device.set_gain(source.channel, source.gain_db)
        if source.port:
            device.set_antenna(source.channel, source.port)

    def lock_problem() -> str | None:
        if not device.has_hardware_time(""):
            return "its driver has no hardware time"
        if first.reference == "internal" and first.clock != "exact":
            return "it runs on its internal reference"
        if "ref_locked" in device.list_sensors() and str(device.read_sensor("ref_locked")).lower() != "true":
            return "its ref_locked sensor is false"
        return None

    # `clock: exact` says that the device already keeps UTC.
    if first.reference != "internal" and first.clock != "exact" and _wait(lambda: not lock_problem(), _LOCK_WAIT_S):
        time.sleep((0.3 - time.time()) % 1)
        device.set_hardware_time((int(time.time()) + 1) * NS, "PPS")
        time.sleep(1.5)
        if abs(device.get_hardware_time("") / NS - time.time()) > 0.2:
            raise InputError(
                f"{first.device}: its time was not set on a PPS pulse; check that cable, or use `reference: internal`"
            )
    # The driver streams channels 0 to n, so those that no antenna uses end in a null sink.
    block = gr.hier_block2("soapy", gr.io_signature(0, 0, 0), gr.io_signature(len(sources), len(sources), 8))
    for port, source in enumerate(sources):
        block.connect((device, source.channel), (block, port))
    for channel in set(range(count)) - {source.channel for source in sources}:
        block.connect((device, channel), blocks.null_sink(8))
    centers_hz = [device.get_frequency(source.channel) for source in sources]
    return Radio(block, device.get_sample_rate(0), centers_hz, lock_problem)
