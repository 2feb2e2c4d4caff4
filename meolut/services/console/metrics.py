"""The station's health in Prometheus's text format."""

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from meolut.services.console.health import Health


class _Collector(Collector):
    def __init__(self, report: Health) -> None:
        self._report = report

    def collect(self) -> Iterator[Metric]:
        report = self._report
        yield GaugeMetricFamily("meolut_running", "1 while the station reports", float(report["state"] == "running"))
        yield GaugeMetricFamily("meolut_problems", "Problems that the console states", len(report["problems"]))
        if report["orbit_age_s"] is not None:
            yield GaugeMetricFamily(
                "meolut_orbit_age_seconds", "Since an orbit file last changed", report["orbit_age_s"]
            )
        checks = GaugeMetricFamily("meolut_check_ok", "1 if a check passes, 0 if it fails", labels=["check"])
        for finding in (each for each in report["findings"] if each["ok"] is not None):
            checks.add_metric([finding["check"]], float(finding["ok"]))
        yield checks
        members = [
            *report["services"],
            *(a | {"exact": float(a.get("time_quality") == "exact")} for a in report["antennas"]),
        ]
        for key, name, about in (
            ("silent_s", "silent_seconds", "Since it last reported"),
            ("queued", "queued", "Messages or alerts that wait to leave it"),
            ("level_dbfs", "level_dbfs", "Signal level"),
            ("exact", "exact_time", "1 if its time supports TDOA"),
            ("overflows", "overflows", "Breaks in its stream since it started"),
        ):
            gauge = GaugeMetricFamily(f"meolut_{name}", about, labels=["service"])
            for member in (member for member in members if member.get(key) is not None):
                gauge.add_metric([member["name"]], member[key])
            yield gauge
        counter = CounterMetricFamily("meolut_events", "Bursts, fixes, alerts and errors", labels=["service", "event"])
        for member in members:
            for event, count in (member.get("counters") or {}).items():
                counter.add_metric([member["name"], event], count)
        yield counter


def render(report: Health) -> bytes:
    """The metrics page for a report of health."""
    return generate_latest(_Collector(report))
