"""Alerts as numbered SIT messages, a file each."""

import json
from pathlib import Path

from meolut.services.alerts.targets.folder import write_files
from meolut.services.alerts.text import as_text
from meolut.services.archive import sit
from meolut.services.archive.alerts import Outgoing
from meolut.services.runtime.storage import move_into_place, write_hidden, write_whole
from meolut.settings.operation import Sit

# An alert that is delivered again, after a crash, keeps its number.
_REMEMBERED = 1000


class SitFolder:
    """Writes SIT messages into a folder, and keeps their numbers in the state folder."""

    def __init__(self, settings: Sit, state: Path) -> None:
        self._settings = settings
        self._ledger = state / "sit-numbers.json"
        self._unfit = settings.folder / "second-generation"
        self._restarted = False

    def _numbers(self) -> dict[str, int]:
        """The SIT number of each recent alert, oldest first."""
        try:
            return {str(name): int(number) for name, number in json.loads(self._ledger.read_bytes()).items()}
        except FileNotFoundError:
            pass
        except (ValueError, TypeError, AttributeError):
            self._restarted = True
        left = sorted(self._settings.folder.glob("[0-9]" * 5 + "_sit14?.txt"))
        return {path.name: int(path.name[:5]) for path in left[-1:]}

    def send(self, alert: Outgoing) -> None:
        """Writes an alert as the next SIT message."""
        if alert["type"] == "test":
            # It is no SIT message and takes no number, so that a control centre cannot act on it.
            self._settings.folder.mkdir(parents=True, exist_ok=True)
            write_whole(self._settings.folder / f"TEST_{alert['id'][:8]}.txt", as_text(alert))
            return
        if not sit.fits(alert["detection"]):
            write_files(self._unfit, alert)
            return
        own, numbers = self._settings, self._numbers()
        number = numbers.setdefault(alert["id"], sit.number_after(next(reversed(numbers.values()), 0)))
        message = sit.of_alert(dict(alert), number, own.sender, own.destination)
        own.folder.mkdir(parents=True, exist_ok=True)
        # The number is spent only once the message is on the disk.
        hidden = write_hidden(own.folder, message.text())
        write_whole(self._ledger, json.dumps(dict(list(numbers.items())[-_REMEMBERED:])))
        move_into_place(hidden, own.folder / f"{number:05d}_sit{message.sit}.txt")

    def problems(self) -> list[str]:
        """Warnings of alerts that fit no SIT message, and of numbers that may repeat."""
        count = sum(1 for _ in self._unfit.glob("*.txt"))
        return [
            f"{count} second-generation alerts do not fit a SIT message. Pass them on by other means, "
            f"then take them out of {self._unfit}"
        ] * bool(count) + [f"{self._ledger} was damaged, so SIT numbers may repeat"] * self._restarted
