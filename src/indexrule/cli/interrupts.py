"""Ctrl-C ends the process promptly, whatever it was doing."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

INTERRUPTED = 130
_SECONDS_TO_UNWIND = 1.0


@contextmanager
def exiting_on_interrupt() -> Iterator[None]:
    """Turn Ctrl-C into exit status 130, after the ``finally`` blocks that remove partial files.

    A plain `KeyboardInterrupt` falls short in three ways. The compiler's callbacks swallow it,
    extension modules turn it into other errors, and Python then waits for every worker thread.
    """
    backstop = threading.Timer(_SECONDS_TO_UNWIND, os._exit, [INTERRUPTED])
    backstop.daemon = True

    def on_signal(*_: object) -> None:
        if backstop.ident is None:  # a second Ctrl-C must not cut the cleaning up short
            backstop.start()
            raise KeyboardInterrupt

    def on_swallowed(swallowed: Any) -> None:
        if backstop.ident is not None:
            os._exit(INTERRUPTED)
        sys.__unraisablehook__(swallowed)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is in a background job
        signal.signal(signal.SIGINT, on_signal)
    sys.unraisablehook = on_swallowed
    try:
        yield
    finally:
        if backstop.ident is not None:
            sys.exit(INTERRUPTED)
