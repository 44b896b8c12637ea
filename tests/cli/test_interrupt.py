import signal
import sys

import pytest

from annuitas import api


def test_ctrl_c_while_an_extension_module_loads(run, monkeypatch):
    def load(*_):
        """As NumPy's import_array does, in SciPy's extension modules."""
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            sys.excepthook(*sys.exc_info())
        raise ImportError("numpy._core.multiarray failed to import")

    monkeypatch.setattr(api, "catalogue", load)
    # A job in the background starts with the signal ignored.
    earlier, hook = signal.signal(signal.SIGINT, signal.default_int_handler), sys.excepthook
    try:
        ran = run("list")
        assert (ran.status, ran.err) == (130, "error: interrupted\n")
        assert (signal.getsignal(signal.SIGINT), sys.excepthook) == (
            signal.default_int_handler,
            hook,
        )
    finally:
        signal.signal(signal.SIGINT, earlier)


def test_a_broken_installation_is_not_taken_for_ctrl_c(run, monkeypatch):
    monkeypatch.setattr(api, "catalogue", lambda: __import__("no_such_module"))
    with pytest.raises(ImportError):
        run("list")
