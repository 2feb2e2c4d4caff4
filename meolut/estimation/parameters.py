"""Named blocks of unknowns. Code finds an unknown's column by its block's name, and never by number."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from meolut.arrays import Array


class Blocks:
    """An ordered set of named blocks, each of some number of scalar unknowns."""

    def __init__(self, sizes: Mapping[Hashable, int]) -> None:
        self.sizes, self.size = dict(sizes), 0
        self._slices: dict[Hashable, slice] = {}
        for name, size in sizes.items():
            self._slices[name] = slice(self.size, self.size + size)
            self.size += size

    def __getitem__(self, name: Hashable) -> slice:
        return self._slices[name]

    def first(self, name: Hashable) -> int:
        """The index of a block's first unknown."""
        return int(self._slices[name].start)

    def span(self, name: Hashable) -> range:
        """The indices of one block's unknowns."""
        return range(self._slices[name].start, self._slices[name].stop)

    def indices(self, names: Iterable[Hashable]) -> Array:
        """The indices of those blocks' unknowns, in the order of `names`."""
        return np.array([at for name in names for at in self.span(name)], int)


# The unknowns of one emitter. The first three blocks make a step in its state, to the east, the north and up.
# The ionosphere's are in standard deviations: its scale, and its gradients to the east and the north.
EMITTER = Blocks({"position": 3, "velocity": 3, "acceleration": 3, "ionosphere_scale": 1, "ionosphere_gradient": 2})
MOTION_BLOCKS = "position", "velocity", "acceleration"
IONOSPHERE_BLOCKS = "ionosphere_scale", "ionosphere_gradient"
EAST, NORTH, UP = EMITTER.indices(["position"]).tolist()
HORIZONTAL = slice(EAST, UP)
VELOCITY, ACCELERATION = EMITTER.first("velocity"), EMITTER.first("acceleration")
HORIZONTAL_VELOCITY = slice(VELOCITY, VELOCITY + 2)
IONOSPHERE_SCALE = EMITTER.first("ionosphere_scale")
