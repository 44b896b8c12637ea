"""A Dask scheduler as a ``concurrent.futures`` executor."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from .. import progress
from ..errors import InputError, NotComputable, shorten

# In seconds: for a connection and a first worker, and for a running scheduler to answer.
_PATIENCE, _SILENCE = 10, 30


class _Watched(Executor):
    """Dask's executor, with a thread that fails its futures if the scheduler falls silent."""

    def __init__(self, client: Any) -> None:
        self.client, self.executor = client, client.get_executor(pure=False)
        self.pending: set[Future[Any]] = set()
        self.is_lost, self.finished = False, threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *values: Any, **named: Any) -> Future[Any]:
        future: Future[Any] = self.executor.submit(function, *values, **named)
        self.pending.add(future)
        future.add_done_callback(self.pending.discard)
        return future

    def answers(self) -> bool:
        if self.is_lost or self.client.status != "running":
            return False
        try:
            if not self.client.sync(self.client.scheduler.ncores, callback_timeout=_SILENCE):
                progress.report("Waiting for a worker")
        except Exception:
            self.is_lost = True
        return not self.is_lost

    def _watch(self) -> None:
        while not self.finished.wait(1):
            if not self.answers():
                self.is_lost = True
                for future in self.pending.copy():
                    with suppress(InvalidStateError):
                        future.set_exception(ConnectionError())


@contextmanager
def _without_logs() -> Iterator[None]:
    """Silence logging: Dask, Tornado and asyncio each log a traceback for a lost connection."""
    earlier = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(earlier)


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at that address; None if there is no address.

    Dask runs a lost worker's chunks again, and they give the same sums.
    """
    if address is None:
        yield None
        return
    progress.report("Connecting to the scheduler")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'annuitas[dask]'") from None
    with _without_logs():
        try:
            client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError, ImportError):
            raise InputError(f"no Dask scheduler answers at '{shorten(address)}'") from None
        executor = _Watched(client)
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
            progress.clear()
            yield executor
        except (InputError, NotComputable):
            raise
        except Exception as error:
            # A lost connection surfaces as any of several exceptions, wherever the client was.
            if not executor.answers():
                raise NotComputable(
                    f"the Dask scheduler at '{shorten(address)}' was lost; the work is unfinished"
                ) from None
            if isinstance(
                error, KilledWorker | CancelledError | TimeoutError | ModuleNotFoundError
            ):
                cause = shorten(str(error) or type(error).__name__, 200)
                raise NotComputable(f"the cluster could not finish the work: {cause}") from None
            raise
        finally:
            executor.finished.set()
            with suppress(Exception):
                client.close(timeout=2)
