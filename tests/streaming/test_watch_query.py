"""`mmup watch` of a query, in several parts: what it solves again, and when it stays silent."""

import json
import threading

import pyarrow as pa

from databases import to_sqlite
from mmup_pipeline.cli import main
from mmup_pipeline.tables import base, databases
from mmup_pipeline.watch.source import STOP
from processes import wait_for
from topics import batch_tables, surveys, tables


def test_only_a_site_that_differs_gives_a_run(mmup, capsys, monkeypatch, tmp_path):
    polls, said = [], ["", ""]
    opened = databases.SqliteSource.open

    def in_small_batches(source):
        polls.append(source)
        state = opened(source)
        batches = (batch.slice(i, 5) for batch in state.batches for i in range(0, len(batch), 5))
        return state._replace(batches=batches)

    monkeypatch.setattr(base, "PART_ROWS", 25)
    monkeypatch.setattr(databases.SqliteSource, "open", in_small_batches)
    database, out = tmp_path / "net.db", tmp_path / "out"

    def put(sites):
        rows = pa.concat_tables(sites.values())
        to_sqlite(
            tmp_path / "draft.db", rows.schema.names, [[*r.values()] for r in rows.to_pylist()]
        )
        (tmp_path / "draft.db").replace(database)

    def settle():
        """Wait for a few polls. Returns the lines of all runs so far."""
        enough = len(polls) + 4
        wait_for(lambda: len(polls) > enough or not watcher.is_alive())
        said[:] = map(str.__add__, said, capsys.readouterr())
        return said[0].splitlines()

    put(sites := surveys("abcdefgh"))
    call = ["watch", f"sqlite:///{database}", "--query=SELECT * FROM links", "--budget=9"]
    call += ["--poll=0.01", "--verify", "--output", str(out)]
    watcher = threading.Thread(target=main, args=[call])
    watcher.start()
    try:
        assert len(settle()) == 1
        assert len(json.loads((out / "latest/summary.json").read_text())["inputs"]) == 4
        database.rename(tmp_path / "away.db")
        settle()
        (tmp_path / "away.db").rename(database)
        assert settle()[1].endswith("the latest run has this already")
        assert said[1].count("no new run") == 1

        for order in "hgfedcba", "bcdefgha", "cdefghab", "defghabc":
            put({site: sites[site] for site in order})
            assert len(settle()) == 2
        put(sites := {site: sites[site] for site in "bcdefgh"} | surveys("c", 1))
        assert "site c solved, site a removed" in settle()[2]
    finally:
        STOP.set()
        watcher.join()
    assert len(list((out / "runs").iterdir())) == 2
    assert tables(out / "latest") == batch_tables(mmup, tmp_path, sites, "--budget=9")
