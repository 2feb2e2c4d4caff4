"""A process for each service, none of which outlives its parent."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable

from meolut.errors import InputError
from meolut.services.runtime.context import ServiceContext
from meolut.services.runtime.stalls import Pulse

_PR_SET_PDEATHSIG = 1
# Forking shares the imports and compiled kernels that would take each process seconds to load.
_CONTEXT = multiprocessing.get_context("fork")


class ServiceProcess:
    """A forked process that runs one service."""

    def __init__(
        self, context: ServiceContext, target: Callable[[ServiceContext], None], prints_records: bool = False
    ) -> None:
        self.name = context.name
        self.started_at = time.time()
        self.pulse = Pulse()
        self._complaints, writer = _CONTEXT.Pipe(duplex=False)

        def main() -> None:
            # What the parent made since its warm-up must stay shared too.
            gc.freeze()
            if sys.platform == "linux":
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            # Ctrl-C reaches the whole process group; the parent decides the order of stopping.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            context.stop_on(signal.SIGTERM)
            # GNU Radio logs to standard output, which belongs to the records.
            if not prints_records:
                os.dup2(2, 1)
            status = 0
            if not context.live:
                self.pulse.start(context)
            try:
                target(context)
            except (InputError, OSError) as error:
                writer.send_bytes(str(error).encode(errors="replace")[:4000])
                status = 2
            except Exception:
                traceback.print_exc()
                status = 1
            sys.stdout.flush()
            # Threads of GNU Radio or of a driver may never end.
            os._exit(status)

        sys.stdout.flush()
        self.process = _CONTEXT.Process(target=main, name=context.name)
        self.process.start()
        writer.close()

    def failure(self) -> Exception | None:
        """The error with which it has ended, if any."""
        status = self.process.exitcode
        if not status:
            return None
        if status == 2 and self._complaints.poll():
            return InputError(self._complaints.recv_bytes().decode(errors="replace"))
        return ChildProcessError(f"the {self.name} process ended with status {status}")

    def kill(self) -> None:
        """Kills it and waits for it."""
        self.process.kill()
        self.process.join()
        self._complaints.close()
