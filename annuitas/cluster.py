"""A Dask scheduler as a ``concurrent.futures`` executor."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from .errors import InputError, NotComputable, shorten

_PATIENCE = 10


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Dask runs a lost worker's chunks again, and they give the same sums."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'annuitas[dask]'") from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, ImportError):
        raise InputError(f"no Dask scheduler answers at '{shorten(address)}'") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
            yield client.get_executor(pure=False)
        except (KilledWorker, CancelledError, TimeoutError, ModuleNotFoundError) as error:
            cause = shorten(str(error) or type(error).__name__, 200)
            raise NotComputable(f"the cluster could not finish the work: {cause}") from None
