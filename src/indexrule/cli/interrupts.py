"""Ctrl-C ends the process promptly, whatever it was doing."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from indexrule.io.files import discard_drafts

INTERRUPTED = 130
_SECONDS_TO_UNWIND = 1.5


@contextmanager
def exiting_on_interrupt() -> Iterator[None]:
    """Turn Ctrl-C into exit status 130, after the ``finally`` blocks that remove partial files.

    A plain `KeyboardInterrupt` falls short in four ways. It waits for a long native call to
    return, the compiler's callbacks swallow it, extension modules turn it into other errors, and
    Python then waits for every worker thread. The block is meant to last as long as the process.
    """
    pressed = False

    def on_signal(*_: object) -> None:
        nonlocal pressed
        if not pressed:  # a second Ctrl-C must not cut the cleaning up short
            pressed = True
            raise KeyboardInterrupt

    def on_swallowed(swallowed: Any) -> None:
        if pressed:
            _exit_at_once()
        sys.__unraisablehook__(swallowed)

    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is in a background job
        signal.signal(signal.SIGINT, on_signal)
        sys.unraisablehook = on_swallowed
        _start_backstop()
    try:
        yield
    finally:
        if pressed:
            sys.exit(INTERRUPTED)


def _start_backstop() -> None:
    """End the process soon after Ctrl-C, even if the main thread never gets to see it."""
    listening, telling = socket.socketpair()
    telling.setblocking(False)
    signal.set_wakeup_fd(telling.detach())

    def wait() -> None:
        while number := listening.recv(1):
            if number[0] == signal.SIGINT:
                time.sleep(_SECONDS_TO_UNWIND)
                _exit_at_once()

    threading.Thread(target=wait, daemon=True).start()


def _exit_at_once() -> NoReturn:
    discard_drafts()
    os._exit(INTERRUPTED)
