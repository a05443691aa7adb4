"""Handling Ctrl-C and the other signals that ask a command to stop."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

INTERRUPTED = "css-bp: interrupted"


@contextlib.contextmanager
def handled(handler: Callable[[int, Any], Any], *names: str) -> Iterator[None]:
    """Sets a handler for a while. A signal that is ignored, as SIGHUP is under nohup, stays so."""
    with contextlib.ExitStack() as stack:
        for name in names:
            if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def exit_at_once(*_: Any) -> NoReturn:
    """The Ctrl-C handler during imports, when JAX would swallow a KeyboardInterrupt, or crash on it."""
    try:
        os.write(2, f"{INTERRUPTED}\n".encode())
    finally:
        os._exit(130)
