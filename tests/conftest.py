import os
from pathlib import Path

import pytest

from coastgrid.cli.main import main

SHARED = Path(os.environ.get("COASTGRID_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data():
    """The folder of real surveys, which is not part of the repository."""
    if not SHARED.is_dir():
        pytest.skip(f"no real survey data at {SHARED}; set COASTGRID_TEST_DATA")
    return SHARED


@pytest.fixture(scope="session")
def scheduler():
    """The address of a Dask cluster inside this process, which saves each test the start of one."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", memory_limit=0, **loopback
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def command(capsys):
    """Runs `coastgrid ARGUMENTS` in this process. Returns the exit status, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return (stopped.value.code or 0, *capsys.readouterr())

    return run
