"""Prints the detector's bursts, for flowgraphs that run without a station."""

import json
from typing import Any

import pmt
from gnuradio import gr


class BurstPrinter(gr.basic_block):
    """A block that prints each PDU on its `bursts` port."""

    def __init__(self) -> None:
        super().__init__("burst printer", None, None)
        self.message_port_register_in(pmt.intern("bursts"))
        self.set_msg_handler(pmt.intern("bursts"), self.show)

    def show(self, pdu: Any) -> None:
        """Prints a PDU's metadata as one line of JSON."""
        print(json.dumps(pmt.to_python(pmt.car(pdu))), flush=True)
