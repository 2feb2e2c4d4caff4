import socketserver
import threading

import pytest

from meolut.acquisition.history import PointingHistory
from meolut.services.frontend.pointing import Pointing
from meolut.services.frontend.rotator import Rotator
from meolut.services.runtime.context import ServiceContext
from meolut.settings.operation import Tracking
from tests.stations import until


@pytest.fixture
def rotctld():
    """Answers as Hamlib 4.5 does, for a rotator that goes from 0 to 450 degrees and stands at 355."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            while command := self.rfile.readline().decode().strip():
                server.commands.append(command)
                replies = {"\\dump_state": "1\n1\nmin_az=0.000000\nmax_az=450.000000\ndone", "p": "355.00\n20.00"}
                self.wfile.write(f"{replies.get(command, server.reply)}\n".encode())

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads, server.commands, server.reply = True, [], "RPRT 0"
        server.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(("azimuth_deg", "command"), [(5, "P 365.00 20.00"), (100, "P 100.00 20.00")])
def test_it_turns_the_shortest_way_that_its_range_allows(rotctld, azimuth_deg, command):
    Rotator(rotctld.address).move((azimuth_deg, 20))
    assert rotctld.commands[-1] == command


@pytest.mark.parametrize(("code", "words", "tries"), [(5, "does not answer", 1), (1, "outside its range", 2)])
def test_errors_are_put_in_words(rotctld, code, words, tries):
    rotctld.reply = f"RPRT -{code}"
    with pytest.raises(OSError, match=words):
        Rotator(rotctld.address).move((5, 20))
    assert sum(command[0] == "P" for command in rotctld.commands) == tries


@pytest.mark.parametrize(("on_exit", "last"), [("stop", "S"), ("park", "K")])
def test_the_dish_is_left_at_rest(rotctld, on_exit, last):
    context = ServiceContext("test")
    pointing = Pointing(context, Tracking(on_exit=on_exit), rotctld.address, PointingHistory(None), lambda: 0)
    pointing.aim("E01", (5.0, 20.0))
    until(lambda: any(command[0] == "P" for command in rotctld.commands))
    context.stopping = True
    pointing.finish()
    assert rotctld.commands[-1] == last
