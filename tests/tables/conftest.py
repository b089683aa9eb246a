import pyarrow.parquet as pq
import pytest

import databases


@pytest.fixture(scope="session")
def server():
    with databases.postgres() as uri:
        yield uri


@pytest.fixture
def postgres(server):
    """The address of an empty database."""
    databases.execute(server, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
    return server


@pytest.fixture
def lake(tmp_path, monkeypatch):
    """An Iceberg catalog, which mmup finds under the name `lake`."""
    from pyiceberg.catalog import load_catalog

    catalog, variables = databases.iceberg_catalog(tmp_path / "lake")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    # PyIceberg reads those variables only on import, so they reach only a new process.
    known = {"lake": catalog.properties}
    monkeypatch.setattr(
        "pyiceberg.catalog.load_catalog", lambda name: load_catalog(name, **known.get(name, {}))
    )
    with catalog:
        yield catalog


@pytest.fixture
def plan(mmup, tmp_path):
    """Plan an input with a budget of 9 into the folder `out`, or another."""
    return lambda *words, output="out": mmup(
        "plan", *words, "--budget=9", "--output", tmp_path / output
    )


@pytest.fixture
def kept(plan, tmp_path):
    """The rows that a plan of some input reads, and keeps."""

    def run(*words):
        done = plan(*words)
        assert done.returncode == 0, done.stderr
        parts = sorted((tmp_path / "out/latest/input").glob("part-*"))
        return [row for part in parts for row in pq.read_table(part).to_pylist()]

    return run


@pytest.fixture
def refused(plan, tmp_path):
    """The message with which a plan ends, having published nothing."""

    def run(*words, status=2):
        done = plan(*words, output="nothing")
        assert (done.returncode, done.stdout) == (status, ""), done.stderr
        assert not (tmp_path / "nothing").exists()
        assert "Traceback" not in done.stderr
        assert databases.PASSWORD not in done.stderr
        return done.stderr

    return run
