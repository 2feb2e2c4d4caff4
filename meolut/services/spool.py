"""What a sender keeps until the receiver has dealt with it."""

import secrets
from collections import deque

from meolut.services.wire import Message


class Spool:
    """Messages numbered from `first` up to, but not including, `end`. A new `epoch` restarts the numbers."""

    def __init__(self) -> None:
        self.epoch = secrets.token_hex(8)
        self.first = 0
        self._messages: deque[Message] = deque()

    @property
    def end(self) -> int:
        return self.first + len(self._messages)

    def __len__(self) -> int:
        return self.end - self.first

    def append(self, item: Message) -> None:
        self._messages.append(item)

    def get(self, number: int) -> Message:
        return self._messages[number - self.first]

    def release(self, before: int) -> None:
        while self.first < min(before, self.end):
            self._messages.popleft()
            self.first += 1
