"""The command line.

Exit status: 0 done; 1 a failed check or no number; 2 bad input, or output that could not be
written; 130 interrupted; 141 a closed pipe.

It is built on Click, as Typer takes a fifth of a second longer to start each command.
"""

from __future__ import annotations

import errno
import gc
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import click

from ..errors import CheckFailed, InputError, NotComputable, shorten
from .commands import PipeClosed, app
from .progress_line import ProgressLine


@contextmanager
def _interruptible() -> Iterator[None]:
    """Make Ctrl-C end in ``KeyboardInterrupt``, whatever a library turns it into.

    An extension module that is interrupted as it loads prints a traceback through
    ``sys.excepthook``, and raises ``ImportError``.
    """
    usual, hook, is_interrupted = signal.default_int_handler, sys.excepthook, False
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted, sys.excepthook = True, lambda *_: None
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if is_interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, usual)
        sys.excepthook = hook


def _invoke(arguments: list[str]) -> int:
    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    # A quantity such as -log(E[v(t)])/t is no option.
    arguments = [" " * bool(re.match(r"-[^-].*[(\[]", word)) + word for word in arguments]
    with _interruptible(), closing(ProgressLine()) as line:
        status = app.main(
            arguments, "annuitas", standalone_mode=False, windows_expand_args=False, obj=line
        )
    sys.stdout.flush()
    return int(status or 0)


def run(arguments: list[str]) -> int:
    """Run a command, and turn each expected failure into one line and a status."""
    try:
        return _invoke(arguments)
    except InputError as error:
        message, status = str(error), 2
    except click.ClickException as error:
        message, status = error.format_message(), 2
    except (CheckFailed, NotComputable) as error:
        message, status = str(error), 1
    except MemoryError:
        message, status = "the input is too large for the memory that is available", 2
    except (click.Abort, KeyboardInterrupt):
        message, status = "interrupted", 130
    except (BrokenPipeError, PipeClosed):
        message, status = "the output is incomplete: its pipe was closed", 141
    except OSError as error:
        place = error.filename or "the output or a temporary file"
        message, status = f"cannot use {place}: {error.strerror or error}", 2
    with suppress(OSError, AttributeError):
        sys.stderr.write(f"error: {shorten(message, 1_000)}\n")
    return status


def main() -> None:
    # SymPy makes many long-lived objects and few cycles; frequent collection only slows a command.
    gc.set_threshold(1_000_000)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    status = run(sys.argv[1:])
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again at exit, print a traceback and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()
    sys.exit(status)
