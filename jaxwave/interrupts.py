"""Making sure that Ctrl-C is answered.

Python raises KeyboardInterrupt in whatever the main thread does next. That is late if XLA is
compiling, and the exception is dropped if it falls in a destructor or in the callback that JAX
gives the garbage collector.
"""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

# What a shell reports for a program that the signal ended.
EXIT_CODE = 128 + signal.SIGINT
# Long enough for the callback that dropped an interrupt to return.
_REPEAT_SECONDS = 0.01
# How long the main thread has to tidy up. Every file is written so as to survive a kill.
_GRACE_SECONDS = 1.0


@contextmanager
def repeating_dropped_interrupts() -> Iterator[None]:
    """Raise again any KeyboardInterrupt that Python reports as ignored."""
    previous = sys.unraisablehook
    repeats: list[threading.Timer] = []

    def repeat(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            repeats.append(threading.Timer(_REPEAT_SECONDS, _thread.interrupt_main))
            repeats[-1].start()
        else:
            previous(unraisable)

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        sys.unraisablehook = previous
        for timer in repeats:
            timer.cancel()
    if repeats:
        raise KeyboardInterrupt


class Watchdog:
    """Ends the process on Ctrl-C, having called `report`, whatever its main thread is doing."""

    def __init__(self, report: Callable[[], None]) -> None:
        self._report = report
        self._exiting = threading.Lock()
        self._unwinds = self._interrupted = False
        # A shell starts background jobs with the signal ignored.
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            # Python writes a signal's number here at once, even if its handler has to wait.
            self._signals, self._writer = socket.socketpair()
            self._writer.setblocking(False)
            signal.set_wakeup_fd(self._writer.fileno())
            signal.signal(signal.SIGINT, self._handle)
            threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def unwinding(self) -> Iterator[None]:
        """In this block Ctrl-C first raises KeyboardInterrupt, so that work can be tidied up."""
        self._unwinds = True
        try:
            yield
        finally:
            self._unwinds = False
            # A library may have caught the exception, or turned it into another.
            if self._interrupted:
                with suppress(OSError):
                    sys.stdout.flush()
                self._exit()

    def _handle(self, *_: Any) -> None:
        self._interrupted = True
        if self._unwinds:
            raise KeyboardInterrupt
        if not self._exiting.locked():
            self._exit()

    def _watch(self) -> None:
        while self._signals.recv(1) != bytes([signal.SIGINT]):
            pass
        time.sleep(_GRACE_SECONDS)
        self._exit()

    def _exit(self) -> NoReturn:
        """An ordinary exit would wait for the threads that are compiling."""
        with self._exiting:
            try:
                self._report()
            finally:
                os._exit(EXIT_CODE)
