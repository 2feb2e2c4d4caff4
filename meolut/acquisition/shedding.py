"""What a front end leaves undone while samples queue up, so that a radio loses none."""

from enum import IntEnum

# The queue in front of the detector holds this much, at any sample rate.
QUEUE_S = 1.2
# Each of these lengths sheds one more kind of work, until it has all but emptied.
_QUEUED_S, _CAUGHT_UP_S = (0.35, 0.45, 0.6), 0.15


class Shed(IntEnum):
    """The work that is left undone. Each level includes those before it."""

    NOTHING, PICTURES, INTERFERERS, SECOND_GENERATION = range(4)

    def after(self, queued_s: float) -> "Shed":
        """The next level, given how many seconds of samples are waiting."""
        return Shed(max(self * (queued_s > _CAUGHT_UP_S), sum(queued_s > each for each in _QUEUED_S)))

    @property
    def words(self) -> str:
        """What is left undone."""
        kinds = "the waterfall", "interferers", "second-generation beacons, which may be missed"
        return ", then ".join(kinds[:self])
