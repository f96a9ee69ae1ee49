"""Messages, progress and Ctrl-C. All text goes to stderr, so that stdout holds results alone."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TextIO

INTERRUPTED = 130  # The exit status after Ctrl-C, SIGTERM or SIGHUP.


def say(text: str) -> None:
    """Tell the user something. Control characters from a file cannot reach the terminal."""
    shown = "\n".join(map(printable, text.split("\n")))
    if sys.stderr is not None:
        try:
            print(shown, file=sys.stderr, flush=True)
        except OSError:
            discard_output(sys.stderr)


def warn(*texts: str) -> None:
    """Tell the user each of these as a warning."""
    for text in texts:
        say(f"warning: {text}")


def printable(line: str) -> str:
    """Return a line with its control characters, line breaks among them, spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def discard_output(stream: TextIO | None) -> None:
    """Drop what a broken stream still holds, lest Python complain of it on exit."""
    if stream is not None:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nothing:
            os.dup2(nothing.fileno(), stream.fileno())


class Progress:
    """A progress bar for a `with` block, drawn only on a terminal and only if tqdm is installed."""

    def __init__(self, label: str, wanted: bool = True) -> None:
        self._bar: Any = None
        if wanted and sys.stderr is not None and sys.stderr.isatty():
            with contextlib.suppress(ImportError):
                from tqdm import tqdm

                layout = "{l_bar}{bar}| {elapsed}<{remaining}"
                self._bar = tqdm(desc=label, total=1.0, leave=False, bar_format=layout)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, share: float) -> None:
        """Set the share done, from 0 to 1."""
        if self._bar is not None and self._bar.n < share <= 1:
            self._bar.update(share - self._bar.n)


@contextlib.contextmanager
def interruption() -> Iterator[threading.Event]:
    """Let a first Ctrl-C, SIGTERM or SIGHUP set the event, for a tidy stop. A second one raises."""
    stop = threading.Event()

    def on_signal() -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    with _handling(on_signal, signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        yield stop


def signals_as_ctrl_c() -> contextlib.AbstractContextManager[None]:
    """Let SIGTERM and SIGHUP raise KeyboardInterrupt, so that drafts and copies are removed."""

    def on_signal() -> None:
        raise KeyboardInterrupt

    return _handling(on_signal, signal.SIGTERM, signal.SIGHUP)


@contextlib.contextmanager
def _handling(on_signal: Callable[[], None], *numbers: int) -> Iterator[None]:
    """A closing terminal hangs up twice, which counts once. Under nohup it does not count."""

    def handler(number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            signal.signal(number, signal.SIG_IGN)
        on_signal()

    with contextlib.ExitStack() as restore:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if number != signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:
                restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
