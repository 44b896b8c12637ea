"""The command line.

Exit status: 0 done; 1 a failed check or no number; 2 bad input, or output that could not be
written; 130 interrupted; 141 a closed pipe.

It is built on Click, as Typer takes a fifth of a second longer to start each command.
"""

from __future__ import annotations

import errno
import gc
import os
import sys
from contextlib import closing, suppress

import click

from ..errors import CheckFailed, InputError, NotComputable, shorten
from .commands import PipeClosed, app
from .progress_line import ProgressLine


def _invoke(arguments: list[str]) -> int:
    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    with closing(ProgressLine()) as line:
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
