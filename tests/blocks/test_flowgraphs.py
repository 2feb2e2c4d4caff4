import gc
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr

from meolut.blocks import prepare_process
from meolut.blocks.flowgraph import FileFlowgraph
from meolut.dsp.tuning import Tuning
from meolut.sim.score import read_truth

FLOWGRAPHS = Path(__file__).parents[2] / "flowgraphs"


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    if not (grcc := shutil.which("grcc")):
        pytest.skip("GNU Radio Companion is not installed")
    folder = tmp_path_factory.mktemp("grc")
    environment = os.environ | {"GRC_BLOCKS_PATH": str(FLOWGRAPHS / "blocks"), "HOME": str(folder)}
    subprocess.run([grcc, "-o", folder, *FLOWGRAPHS.glob("*.grc")], env=environment, check=True, timeout=200)
    return folder


def test_every_flowgraph_compiles_and_the_if_one_runs(compiled, simulate):
    assert {path.stem for path in compiled.glob("*.py")} == {path.stem for path in FLOWGRAPHS.glob("*.grc")}
    intermediate = {"center_hz": 70e6, "rf_hz": 1544.1e6}
    station = simulate(antennas=1, duration_s=1, sample_rate_hz=56e6, intermediate=intermediate, beacons={"count": 2})
    command = [sys.executable, compiled / "if_file.py", "--path", station.with_name("ant1.sigmf-meta")]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200).stdout
    sent = read_truth(station.with_name("truth.jsonl"))
    assert {json.loads(line)["message"] for line in output.splitlines()} == {burst["message"] for burst in sent}


def test_gnu_radios_retries_at_the_start_of_a_replay_are_not_shown_but_later_errors_are(capfd):
    class Sink(gr.sync_block):
        def start(self):
            gr.logger("buffer").error("tried again")
            return True

    flowgraph = FileFlowgraph(iter(()), np.complex64, 2e5, [0])
    flowgraph.add_sink(Sink("sink", [np.complex64], None), flowgraph.add_ddc(Tuning(1544.1e6), None))
    flowgraph.start()
    flowgraph.wait()
    gr.logger("radio").error("it broke")
    assert "".join(capfd.readouterr()).splitlines() == ["radio :error: it broke"]


def test_a_block_leaves_nothing_for_the_collector_and_a_vector_keeps_its_shape():
    class Sink(gr.sync_block):
        def work(self, inputs, _):
            seen.append(inputs[0][0].tolist())
            return 1

    prepare_process()
    seen, top, sink = [], gr.top_block(), Sink("sink", [(np.int16, 2)], None)
    top.connect(blocks.vector_source_s(range(1000), vlen=2), sink)
    gc.collect()
    gc.disable()
    try:
        top.run()
        assert gc.collect() < 100
    finally:
        gc.enable()
    assert seen == np.arange(1000).reshape(-1, 2).tolist()


def test_importing_the_blocks_leaves_gnu_radio_as_it_is():
    code = """
from gnuradio import gr
own, gr.top_block.run = gr.gateway.pointer_to_ndarray, None
import meolut.blocks.ddc, meolut.blocks.detector, meolut.blocks.source
print(gr.gateway.pointer_to_ndarray is own)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"
