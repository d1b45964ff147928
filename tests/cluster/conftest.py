import pytest

from support.slurm import one_node


@pytest.fixture(scope="session")
def slurm():
    with one_node() as cluster:
        yield cluster
