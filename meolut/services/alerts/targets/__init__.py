"""The places that alerts go to."""

from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from meolut.services.alerts.targets import folder, mqtt, notify, webhook
from meolut.services.alerts.targets.sit_folder import SitFolder
from meolut.services.alerts.targets.target import Target
from meolut.settings.operation import Alerts

_NAMES = {
    "folder": "the alert folder",
    "sit": "the SIT folder",
    "mqtt": "the MQTT broker at {}",
    "notify": "the notifier {}",
}


def shown(key: str) -> str:
    """A target's name for messages. It leaves out a URL's path and query, which often hold a secret."""
    parts = urlsplit(key)
    recipient = f", recipient {parts.fragment}" if parts.scheme == "notify" and parts.fragment else ""
    return _NAMES.get(key.partition(":")[0], "the webhook at {}").format(parts.hostname) + recipient


def targets(settings: Alerts, state: Path) -> list[Target]:
    """The targets that the station file names."""
    found = [Target(h.url, h.url, partial(webhook.post, h), concurrency=8, only=h.only) for h in settings.webhooks]
    if own := settings.folder:
        found.append(Target("folder", str(own.path.resolve()), partial(folder.write_files, own.path), only=own.only))
    if settings.sit:
        sit = SitFolder(settings.sit, state)
        found.append(
            Target(
                "sit", f"sit {settings.sit.folder.resolve()}", sit.send, problems=sit.problems, only=settings.sit.only
            )
        )
    if broker := settings.mqtt:
        found.append(
            Target(key := mqtt.key(broker), key, partial(mqtt.publish, broker), concurrency=4, only=broker.only)
        )
    found += [
        target._replace(only=each.only) for each in settings.notify for target in notify.Notifier(each.url).targets()
    ]
    return list({target.key: target for target in found}.values())


def check_targets(settings: Alerts) -> None:
    """Checks that the targets' secrets can be read and that Apprise knows their URLs. Nothing is sent."""
    for hook in settings.webhooks:
        webhook.headers_of(hook)
    if settings.mqtt:
        mqtt.client(settings.mqtt)
    for each in settings.notify:
        notify.Notifier(each.url)
