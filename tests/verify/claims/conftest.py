import pytest

import annuitas


@pytest.fixture
def judged(write):
    def finding(printed, keys=""):
        text = f"[[claim]]\nid = 'c'\nprinted = '{printed}'\n" + keys.replace("; ", "\n")
        (found,) = annuitas.check(write(text)).claims
        return found

    return finding
