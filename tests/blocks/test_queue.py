import numpy as np
import pytest

from meolut.acquisition.clock import Start
from meolut.acquisition.shedding import Shed
from meolut.acquisition.stream import SearchPlan
from meolut.blocks.detector import BurstDetector
from meolut.blocks.flowgraph import Flowgraph
from meolut.blocks.source import PieceSource
from meolut.dsp.tuning import Tuning
from tests.stations import until


@pytest.mark.parametrize(("rate_hz", "reach_hz"), [(200e3, 56e3), (1.536e6, 211e3), (2.4e6, 611e3)])
def test_the_queue_behind_a_radio_is_long_enough_to_shed_work_at_any_rate(rate_hz, reach_hz):
    """The detector is held up until the down-converter has taken a second of samples."""
    samples = np.zeros((round(2 * rate_hz), 1), np.complex64)
    source = PieceSource(iter([(Start(0, 1544.1e6), samples)]), np.complex64, rate_hz, [0])
    flowgraph, levels = Flowgraph(source, np.complex64, rate_hz), []
    converter = flowgraph.add_ddc(Tuning(1544.1e6, reach_hz=reach_hz), None)

    def heard(_):
        until(lambda: converter.samples > 1.15 * rate_hz)
        levels.append(detector.stream.shed)

    detector = BurstDetector(converter.output_rate_hz, listener=heard, plan=SearchPlan(sgb_offsets_hz=()))
    detector.stream.may_shed = True
    flowgraph.add_sink(detector, converter)
    flowgraph.run()
    assert not flowgraph.failure
    assert max(levels) == Shed.SECOND_GENERATION
