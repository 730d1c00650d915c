"""Ctrl-C while a program is still importing its libraries, which is most of a short run."""

import os
import signal
import sys


def guard_start_up() -> None:
    """Only in our own programs, and not where Ctrl-C is ignored, as in a background job."""
    name = sys.argv[0].rpartition(os.sep)[2] if sys.argv else ""
    is_ours = name.partition("-")[0] == "mrs" and "." not in name
    if is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: object) -> None:
    """Within a command, unwind and so remove temporary files. Outside one, there are none."""
    current_context = getattr(sys.modules.get("click"), "get_current_context", None)
    if current_context and current_context(silent=True):
        raise KeyboardInterrupt
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
