"""UHD and SoapySDR receivers, with their time set on a PPS edge and their lock checked. Receive only."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from meolut.blocks.drivers import usb_problem
from meolut.blocks.soapy_settings import set_gains, set_rate, write_settings
from meolut.errors import InputError
from meolut.geo.timescale import NS
from meolut.settings.antennas import Source
from meolut.settings.radios import model_of

# A radio that locks later is opened again, so nothing is gained by staying deaf for long.
_LOCK_WAIT_S, _PPS_WAIT_S = 4.0, 2.5
_HOST_SLACK_S = 0.5
_NO_PPS = "no PPS pulse arrives"
_INTERNAL = "it runs on its internal reference"


class Radio(NamedTuple):
    """An opened radio, whose `block` has an output for each source in order."""

    block: Any
    rate_hz: float
    centers_hz: list[float]
    # Its time was set, or is its own, and was right when it was read back.
    timed: bool
    # Why it has no exact time. If it is not `timed`, None means that opening it again would now set it.
    lock_problem: Callable[[], str | None]
    # What is not set as the station file asks.
    remarks: Sequence[str] = ()


def open_radio(sources: Sequence[Source]) -> Radio:
    """Opens the radio that those sources share, tunes it, and sets its time if it can."""
    is_usrp = sources[0].uhd is not None
    if problem := usb_problem(sources[0]):
        raise InputError(f"{sources[0].device} cannot be used: {problem}")
    try:
        return (_usrp if is_usrp else _soapy)(sources)
    except InputError:
        raise
    except (RuntimeError, ValueError, KeyError, IndexError, ImportError) as error:
        cause = " ".join(str(error).split())
        tools = "`uhd_find_devices` lists USRPs, and `uhd_images_downloader` fetches their firmware"
        tools = tools if is_usrp else "`SoapySDRUtil --find` lists the radios that have a module installed"
        raise InputError(
            f"{sources[0].device} cannot be opened ({cause}); check its cable, driver and settings. {tools}. "
            "If access to USB is denied, add your user to the group `plugdev`, and log in again"
        ) from None


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _off_host(read_s: Callable[[], float]) -> str | None:
    before_s = time.time()
    device_s = read_s()
    after_s = time.time()
    error_s = device_s - min(max(device_s, before_s), after_s)
    return f"its time is {error_s:+.1f} s from this computer's" if abs(error_s) > _HOST_SLACK_S else None


def _take_pps(source: Source, choose: Callable[[str], object]) -> str | None:
    """Selects the PPS source, and returns why there is none, if so.

    A missing PPS is an error only if it was asked for.
    """
    if source.pps == "internal":
        return _INTERNAL if source.reference == "internal" else "it takes no PPS, by its `time_reference`"
    try:
        choose(source.pps)
    except (RuntimeError, ValueError):
        if source.time_reference:
            raise
        return "it takes the reference's frequency and no PPS"
    return None


class _UsrpTime:
    def __init__(self, block: Any, source: Source) -> None:
        self._block = block
        self._source = source
        self._boards = range(block.get_num_mboards())
        for board in self._boards if source.reference != "internal" else ():
            block.set_clock_source(source.reference, board)
        self._lacking = _take_pps(source, lambda name: [block.set_time_source(name, board) for board in self._boards])
        self._edge_s, self._failure = 0.0, ""
        self.is_set = False

    def set(self, time_spec: Callable[[int, float], Any]) -> None:
        if self._lacking or not _wait(lambda: not self._unlocked(), _LOCK_WAIT_S):
            return
        self._edge_s = self._last_edge_s()
        if not _wait(lambda: self._last_edge_s() != self._edge_s, _PPS_WAIT_S):
            self._failure = _NO_PPS
            return
        # Just after an edge there is most of a second in which to name the next one.
        from_gps = self._source.pps == "gpsdo"
        second = self._block.get_mboard_sensor("gps_time", 0).to_int() if from_gps else round(time.time())
        self._block.set_time_next_pps(time_spec(second + 1, 0.0))
        time.sleep(2.0)
        self.is_set = True

    def problem(self) -> str | None:
        if problem := self._lacking or self._unlocked():
            return problem
        if self._failure and self._last_edge_s() == self._edge_s:
            return self._failure
        return _off_host(lambda: self._block.get_time_now().get_real_secs()) if self.is_set else None

    def _last_edge_s(self) -> float:
        return float(self._block.get_time_last_pps().get_real_secs())

    def _unlocked(self) -> str | None:
        source = self._source
        needed = {"ref_locked": source.reference != "internal", "gps_locked": "gpsdo" in (source.reference, source.pps)}
        for board in self._boards:
            for sensor in self._block.get_mboard_sensor_names(board):
                if needed.get(sensor) and not self._block.get_mboard_sensor(sensor, board).to_bool():
                    return f"its {sensor} sensor is false"
        # Its time would drift from one pulse to the next, and its frequency is its own.
        return _INTERNAL if source.reference == "internal" and source.clock != "exact" else None


def _usrp(sources: Sequence[Source]) -> Radio:
    from gnuradio import uhd

    first = sources[0]
    block = uhd.usrp_source(first.uhd, uhd.stream_args(cpu_format="fc32", channels=[s.channel for s in sources]))
    clock = _UsrpTime(block, first)
    block.set_samp_rate(first.rate_hz)
    for port, source in enumerate(sources):
        block.set_center_freq(uhd.tune_request(source.center_hz), port)
        if source.gain_db is not None:
            block.set_gain(source.gain_db, port)
        for name, gain_db in source.gains:
            block.set_gain(gain_db, name, port)
        if source.port:
            block.set_antenna(source.port, port)
    # A B210 changes its master clock, and with it the scale of its time, when its streamer is first made.
    if len(sources) > 1:
        block.start()
        block.stop()
    clock.set(uhd.time_spec)
    centers_hz = [block.get_center_freq(port) for port in range(len(sources))]
    return Radio(block, block.get_samp_rate(), centers_hz, clock.is_set and not clock.problem(), clock.problem)


def _take_frequency(device: Any, source: Source) -> None:
    offered = list(device.list_clock_sources())
    if names := [name for name in offered if source.reference[:3] in name.lower()]:
        device.set_clock_source(source.reference if source.reference in names else names[0])
    elif source.reference == "external" and not offered and len(device.get_reference_clock_rates()):
        device.set_reference_clock_rate(10e6)
    else:
        raise ValueError(f"its driver has no `{source.reference}` reference, only {', '.join(offered) or 'its own'}")


def _soapy(sources: Sequence[Source]) -> Radio:
    from gnuradio import blocks, gr, soapy

    first = sources[0]
    count = max(source.channel for source in sources) + 1
    device = soapy.source(first.soapy, "fc32", count, "", "", [""], [""])
    model = model_of(first.soapy or "")
    if first.reference != "internal":
        _take_frequency(device, first)
    # `clock: exact` says that the device already keeps UTC.
    keeps_utc = first.clock in ("exact", "recorded")
    lacking = _take_pps(first, device.set_time_source)
    lacking = "its driver has no hardware time" if not device.has_hardware_time("") else None if keeps_utc else lacking
    for channel in range(count):
        set_rate(device, channel, first.rate_hz or 0.0, model)
    remarks = list[str]()
    for source in sources:
        device.set_frequency(source.channel, source.center_hz)
        remarks += set_gains(device, source, model)
        if source.port:
            device.set_antenna(source.channel, source.port)
        write_settings(device, source, model)

    def unlocked() -> str | None:
        sensors = {"ref_locked", *["gps_locked"] * ("gpsdo" in (first.reference, first.pps))} & set(
            device.list_sensors()
        )
        # gr-soapy's `read_sensor` gives this too, and not a new reading. A driver that leaves it empty says nothing.
        down = sorted(name for name in sensors if str(device.get_sensor_info(name).value).lower() == "false")
        return f"its {down[0]} sensor is false" if down else None

    timed = not lacking and _wait(lambda: not unlocked(), _LOCK_WAIT_S)
    if timed and not keeps_utc:
        time.sleep((0.3 - time.time()) % 1)
        device.set_hardware_time((int(time.time()) + 1) * NS, "PPS")
        time.sleep(1.5)

    def lock_problem() -> str | None:
        if (problem := lacking or unlocked()) or keeps_utc or not timed:
            return problem
        # A pulse that comes late still sets the time that was named, which is then wrong.
        return _off_host(lambda: device.get_hardware_time("") / NS) and "its time was not set by a PPS pulse"

    # The driver streams channels 0 to n, so those that no antenna uses end in a null sink.
    block = gr.hier_block2("soapy", gr.io_signature(0, 0, 0), gr.io_signature(len(sources), len(sources), 8))
    for port, source in enumerate(sources):
        block.connect((device, source.channel), (block, port))
    for channel in set(range(count)) - {source.channel for source in sources}:
        block.connect((device, channel), blocks.null_sink(8))
    centers_hz = [device.get_frequency(source.channel) for source in sources]
    return Radio(block, device.get_sample_rate(0), centers_hz, timed and not lock_problem(), lock_problem, remarks)
