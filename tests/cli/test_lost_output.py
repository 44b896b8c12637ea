"""A full disk, a closed pipe or a lost scheduler gets one line, and never passes for a verdict."""

import errno
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

BOND = Path(__file__).parents[2] / "examples" / "bond.toml"
COMMAND = [sys.executable, "-P", "-m", "annuitas"]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full and signals")


def ended(*arguments, **streams):
    streams = {"stderr": subprocess.PIPE, **streams}
    # With buffered output, a failure shows only when the buffer is flushed.
    buffered = os.environ | {"PYTHONUNBUFFERED": "" if arguments else "1"}
    done = subprocess.run([*COMMAND, *arguments], text=True, timeout=120, env=buffered, **streams)
    return done.returncode, (done.stderr or "").splitlines()


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], [], ["show", "-h"]])
def test_closed_pipe(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    status, (line,) = ended(*arguments, stdout=writer)
    assert (status, "pipe" in line) == (141, True)
    assert ended(*arguments, stdout=writer, stderr=writer) == (141, [])
    os.close(writer)


@pytest.mark.parametrize("arguments", [["--help"], []])
def test_full_disk(arguments):
    with Path("/dev/full").open("w") as full:
        status, (line,) = ended(*arguments, stdout=full)
        assert (status, "No space left" in line) == (2, True)


def test_an_error_that_cannot_be_printed_keeps_its_status():
    with Path("/dev/full").open("w") as full:
        assert ended("nothing", stderr=full) == (2, [])


def test_closed_output():
    status, (line,) = ended("--version", preexec_fn=lambda: os.close(1))
    assert (status, "closed" in line) == (2, True)


@pytest.mark.slow
def test_no_room_for_temporary_files(run, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(tempfile, "mkdtemp", full)
    monkeypatch.setattr("shutil.which", str)
    assert run("value", BOND, "--report", tmp_path / "r.pdf").refused("No space left")
    assert not list(tmp_path.iterdir())


CLUSTER = """
import time
from distributed import LocalCluster
cluster = LocalCluster(
    n_workers=1, threads_per_worker=1, host="127.0.0.1", processes=False, protocol="tcp",
    dashboard_address=None,
)
print(cluster.scheduler_address, flush=True)
while not cluster.scheduler.tasks:
    time.sleep(0.1)
print("working", flush=True)
time.sleep(300)
"""


@pytest.mark.slow
def test_lost_scheduler(write):
    study = write(
        BOND.read_text() + "[report]\nquantiles = [0.9]\n[simulation]\npaths = 10_000_000_000"
    )
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", "-c", CLUSTER], **piped) as cluster:
        address = cluster.stdout.readline().strip()
        with subprocess.Popen([*COMMAND, "value", study, "--scheduler", address], **piped) as job:
            try:
                assert cluster.stdout.readline() == "working\n"
                time.sleep(1)
                cluster.kill()
                out, err = job.communicate(timeout=90)
            finally:
                cluster.kill()
                job.kill()
    (line,) = (line for line in err.splitlines() if not line.startswith("Valuing"))
    assert (job.returncode, out, "was lost" in line) == (1, "", True)
