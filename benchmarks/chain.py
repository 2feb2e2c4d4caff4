"""The whole chain at the standard's threshold of 34.8 dB-Hz, at baseband and through a 70 MHz IF."""

from benchmarks.harness import heading, row, run_chosen, skies, trial
from meolut.sim import score

_KEYS = ("bursts", "decoded", "false", "duplicates", "measured", "toa_rms_us", "foa_rms_hz", "single_vs_bound")


def threshold() -> None:
    intermediate = {"center_hz": 70e6, "rf_hz": 1544.1e6}
    cases = {"Baseband": skies(3, {"count": 110, "cn0_dbhz": 34.8}, duration_s=25)}
    for rate_hz in (56e6, 40e6):
        settings = {"duration_s": 1.5, "sample_rate_hz": rate_hz, "datatype": "ri8", "intermediate": intermediate}
        cases[f"IF at {rate_hz / 1e6:g} MS/s"] = skies(1, {"count": 8, "cn0_dbhz": 34.8}, int(rate_hz), **settings)
    heading("Case", *_KEYS)
    for name, scenarios in cases.items():
        figures = score.figures(*trial(scenarios))
        row(name, *(figures[key] for key in _KEYS))


if __name__ == "__main__":
    run_chosen([threshold])
