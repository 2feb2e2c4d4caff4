"""The result of one check."""

from collections.abc import Mapping
from typing import NamedTuple

from meolut.records import VERSION, Json

CHECKS = "level", "samples", "sky_noise", "tuning", "time", "position", "orbits", "interference", "antennas"


class Finding(NamedTuple):
    """Whether a check passed, or None if it cannot be told; what was measured; and that in words, with any remedy."""

    ok: bool | None
    value: float | Json | None
    text: str

    def record(self, check: str) -> Json:
        """The `finding` record."""
        return {"type": "finding", "version": VERSION, "check": check, **self._asdict()}


def worst(by_antenna: Mapping[str, Finding]) -> Finding:
    """One finding for all the antennas: a failure before a doubt, and that before a pass. It names those concerned."""
    if not by_antenna:
        return Finding(None, None, "no samples have come")
    ok = min((each.ok for each in by_antenna.values()), key=[False, None, True].index)
    chosen = {name: each for name, each in by_antenna.items() if each.ok is ok}
    first, *others = chosen
    alike = f". Likewise {', '.join(others)}" * bool(others)
    return chosen[first]._replace(text=f"{first}: {chosen[first].text}{alike}")
