"""The beam former as a block: elements in, and a burst search on each visible satellite's beam."""

import numpy as np
from gnuradio import gr

from meolut.acquisition.beam_search import BeamSearch
from meolut.arrays import Array
from meolut.blocks import tags
from meolut.blocks.guard import guarded


class BeamFormer(gr.sync_block):
    """A sink that gives an array's samples to its `BeamSearch`."""

    failure: Exception | None = None

    def __init__(self, elements: int, search: BeamSearch) -> None:
        super().__init__("beam former", [np.complex64] * elements, None)
        self._search = search

    @guarded
    def work(self, inputs: list[Array], _: list[Array]) -> int:
        """Searches the input up to its next time tag."""
        start, first = tags.next_run(self, inputs[0])
        return self._search.feed(start, [first, *inputs[1:]])

    @guarded
    def stop(self) -> int:
        """Closes every beam's run."""
        self._search.finish()
        return True
