"""The first and latest alert of each open incident, kept in memory so that they outlive a damaged archive."""

from collections.abc import Iterable, Iterator, Mapping

from meolut.services.alerts import rules
from meolut.services.archive.alerts import EPISODE_NS, Alert, Episode, episodes_of
from meolut.services.archive.store import Store


def stored_alerts(store: Store, episodes: Mapping[str, Episode]) -> Iterator[Alert]:
    """All the alerts of the incidents that are open in an archive, each beacon's in order."""
    since_ns = store.present_ns() - EPISODE_NS
    for hex_id, head in episodes.items():
        if begun_ns := [e["first_ns"] for e in episodes_of(head) if "first_ns" in e and e["last_ns"] > since_ns]:
            yield from store.alerts_since(hex_id, min(begun_ns))


class OpenIncidents:
    """The open incidents, by beacon ID and incident number."""

    def __init__(self) -> None:
        self._alerts: dict[tuple[str, int], tuple[Alert, Alert]] = {}

    def note(self, alerts: Iterable[Alert]) -> None:
        """Takes alerts that have been raised."""
        for alert in alerts:
            known = self._alerts.pop(key := (alert["hex_id"], alert.get("incident", 1)), None)
            if alert["kind"] == "new" or known:
                self._alerts[key] = known[0] if known and alert["kind"] != "new" else alert, alert
        # Each takes a few kilobytes. The rules raise `new` again for any that an archive has lost.
        while len(self._alerts) > rules.MAX_BEACONS // 10:
            del self._alerts[next(iter(self._alerts))]

    def write_into(self, store: Store, episodes: Mapping[str, Episode]) -> set[str]:
        """Writes the open incidents into a new archive, under their own alert IDs, and returns their beacons' IDs."""
        for (hex_id, _), alerts in self._alerts.items():
            for alert in alerts:
                # Only the alert's own burst is known; earlier ones stay in the damaged file.
                records = [alert["detection"], *filter(None, [alert["fix"]])]
                store.add_burst(records, str(alert["beacon"]["purpose"]))
                store.add_event(dict(alert))
            if hex_id in episodes:
                store.set_episode(hex_id, episodes[hex_id])
        return {hex_id for hex_id, _ in self._alerts}
