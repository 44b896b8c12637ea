import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

import annuitas
from annuitas import cli

# The tests already run on every core, and BLAS threads that wait for one only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The same few examples on every run. With --hypothesis-profile=thorough, many fresh ones.
_UNTIMED = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", derandomize=True, max_examples=50, **_UNTIMED)
settings.register_profile("thorough", derandomize=False, max_examples=600, **_UNTIMED)
settings.load_profile("quick")


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def refused(self, *words):
        """Exit 2, nothing on standard output, and one line that has the words."""
        assert (self.status, self.out) == (2, ""), self
        assert self.err.count("\n") == 1, self.err
        for word in words:
            assert word in self.err
        return True


@pytest.fixture
def run(capsys):
    def command(*arguments):
        status = cli.run([str(argument) for argument in arguments])
        return Ran(status, *capsys.readouterr())

    return command


@pytest.fixture
def write(tmp_path):
    def file(text, name="file.toml", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return file


@pytest.fixture(scope="session")
def audit():
    """Of all the papers. Tests in the xdist group "papers" share one process, and so one audit."""
    return annuitas.check()
