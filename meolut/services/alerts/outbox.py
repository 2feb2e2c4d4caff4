"""Brings the archive's outbox into line with the targets that the station file names now."""

import time
from collections import Counter
from collections.abc import Sequence

from meolut.services.alerts.delivery import DeliveryQueues
from meolut.services.alerts.targets import shown
from meolut.services.archive.alerts import Alert
from meolut.services.archive.store import Store
from meolut.services.runtime.context import ServiceContext

# Alerts for a target that is gone are shown this long, in case it was taken out by mistake.
_STRANDED_S = 3600.0


class Outbox:
    """Reconciles the archive's undelivered alerts with the present targets."""

    def __init__(self, context: ServiceContext, queues: DeliveryQueues) -> None:
        self._context = context
        self._queues = queues
        self._since = time.monotonic()
        self._stranded: list[tuple[str, str]] = []
        context.standing.append(self._problems)

    def resume(self, store: Store, open_alerts: Sequence[Alert]) -> None:
        """Queues what is still undelivered. A new or changed target also gets the alerts of every open incident."""
        queues, waiting = self._queues, store.undelivered()
        stranded = [(key, alert) for key, alert in waiting if key not in queues.keys]
        known = store.swap_targets([target.fingerprint for target in queues.targets])
        # This also reminds each limited target of the incidents that it was following.
        admitted = [(alert, queues.keys_for(alert)) for alert in open_alerts]
        if new := [target.key for target in queues.targets if target.fingerprint not in known]:
            for alert, keys in admitted:
                store.post(alert, [key for key in keys if key in new])
            for key, alert in stranded:
                store.post(alert, [each for each in queues.keys_for(alert) if each in new])
                store.delivered(alert["id"], key)
            for key, count in Counter(key for key, _ in stranded).items():
                text = f"{count} alerts never reached {shown(key)}, which is no longer a target; the new one gets them"
                self._context.report_problem("redirected", text)
        self._stranded = [] if new else [(key, alert["id"]) for key, alert in stranded]
        for text in self._problems():
            self._context.report_problem("stranded", text, in_status=False)
        # They are missing from the outbox if the archive has been replaced.
        for key, alert in queues.undelivered():
            store.post(alert, [key])
        for key, alert in store.undelivered():
            if key in queues.keys:
                queues.take(key, alert)

    def expired(self) -> list[tuple[str, str]]:
        """The ID and target of each stranded alert to give up on. With no target at all, they wait for one."""
        if not self._queues.targets or time.monotonic() - self._since < _STRANDED_S:
            return []
        given_up, self._stranded = self._stranded, []
        return [(alert_id, key) for key, alert_id in given_up]

    def _problems(self) -> list[str]:
        return [
            f"{count} alerts never reached {shown(key)}, which is no longer a target. Put it back, or add another"
            for key, count in Counter(key for key, _ in self._stranded).items()
        ]
