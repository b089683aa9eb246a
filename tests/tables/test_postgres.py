"""Queries on a real PostgreSQL: its types, its passwords, and its failures."""

import json
import select
import socket
import threading
from contextlib import contextmanager
from decimal import Decimal
from urllib.parse import urlsplit

import pytest

from databases import PASSWORD, execute
from drivers import read_run
from mocks import free_port
from processes import contents

pytestmark = pytest.mark.tables

LINK = "SELECT 'a' agent, 'x' source, 'y' target, 5 default_cost, 2 upgraded_cost"
MANY = f"{LINK}, repeat('x', 100) note, i edge_id FROM generate_series(1, 400000) i"


def test_types_are_read_as_what_they_mean(postgres, kept, mmup, tmp_path):
    execute(
        postgres,
        "CREATE DOMAIN amount AS money",
        "CREATE TYPE state AS ENUM ('open')",
        """CREATE TABLE links (agent char(8), edge_id numeric(22, 2), source inet, target inet,
            default_cost numeric, upgraded_cost numeric(9, 3), price amount, valid_to timestamptz,
            status state, ports integer[])""",
        """INSERT INTO links VALUES
            ('oslo', 12345678901234567891, '10.0.0.1', '::1', 1.234, 1.1, 12.34,
                'infinity', 'open', '{1}'),
            ('oslo', 12345678901234567892, '10.0.0.0/8', '::1', 'Infinity', 2.5, 1,
                NULL, NULL, NULL)""",
    )
    query = [postgres, "--query", "SELECT * FROM links ORDER BY edge_id -- all of them"]
    first, second = kept(*query, "--decimal=comma")
    assert list(first.values()) == [
        *("oslo", Decimal(12345678901234567891), "10.0.0.1", "::1", 1.234, 1.1, 12.34),
        *(None, "open", [1]),
    ]
    assert (second["source"], second["default_cost"]) == ("10.0.0.0/8", float("inf"))
    assert read_run(tmp_path / "out").summary["total_cost_after"] == 3.6
    done = mmup("plan", *query, "--spend=20", "--output", tmp_path / "money", "--json")
    assert (json.loads(done.stdout)["spend"], json.loads(done.stdout)["query"]) == (13.34, query[2])


def test_a_join_may_repeat_a_column_that_is_not_read(postgres, plan, refused, mmup, tmp_path):
    assert plan(postgres, "--query", f"{LINK}, 1 id, 2 id").returncode == 0
    assert mmup("export", tmp_path / "out", "--output", tmp_path / "orders.csv").returncode == 0
    assert "could both be agent" in refused(postgres, "--query", f"{LINK}, 'b' agent")


@pytest.mark.parametrize("way", ["address", "parameter", "variable", "file"])
def test_each_way_to_give_a_password_works_and_shows_nowhere(
    postgres, plan, tmp_path, monkeypatch, way
):
    bare = postgres.replace(f":{PASSWORD}", "")
    if way == "variable":
        monkeypatch.setenv("PGPASSWORD", PASSWORD)
    elif way == "file":
        (tmp_path / "pgpass").write_text(f"*:*:*:ann:{PASSWORD}\n")
        (tmp_path / "pgpass").chmod(0o600)
        monkeypatch.setenv("PGPASSFILE", str(tmp_path / "pgpass"))
    uri = {"address": postgres, "parameter": f"{bare}?password={PASSWORD}&sslmode=disable"}
    done = plan(uri.get(way, bare), "--query", LINK, "--json")
    assert json.loads(done.stdout)["settings"]["inputs"] == [bare]
    assert PASSWORD not in done.stdout + done.stderr + str(contents(tmp_path / "out"))


@pytest.mark.parametrize("password", ["xyzzy", "xyzzy%zz", "a@xyzzy", "a/xyzzy", "a?xyzzy#b"])
def test_a_wrong_or_unescaped_password_is_not_repeated(postgres, refused, password):
    message = refused(postgres.replace(PASSWORD, password), "--query", LINK)
    assert "xyzzy" not in message
    assert any(word in message for word in ("password", "percent-encoded"))


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("DELETE FROM links RETURNING *", "one SELECT"),
        ("WITH gone AS (DELETE FROM links RETURNING *) SELECT * FROM gone", "one SELECT"),
        ("SELECT 1; COMMIT; DELETE FROM links", "one SELECT"),
        (f"{LINK}, clear()", "read-only transaction"),
        ("SELECT * FROM absent", 'relation "absent" does not exist'),
        (f"{MANY} WHERE 1 / (399999 - i) > -9", "division by zero"),
    ],
)
def test_a_bad_query_is_refused_and_writes_nothing(postgres, refused, query, reason):
    function = "CREATE FUNCTION clear() RETURNS int LANGUAGE sql AS 'DELETE FROM links RETURNING 1'"
    execute(postgres, f"CREATE TABLE links AS {LINK}", function)
    assert reason in refused(postgres, "--query", query)
    assert execute(postgres, "SELECT count(*) FROM links") == [(1,)]


@contextmanager
def cut_after(port, limit):
    """A port that leads to the server, and hangs up once so many bytes have come from it."""

    def serve(listener):
        sent = 0
        while sent < limit:
            with (
                listener.accept()[0] as client,
                socket.create_connection(("127.0.0.1", port)) as server,
            ):
                while sent < limit:
                    ready = select.select([client, server], [], [])[0][0]
                    if not (data := ready.recv(1 << 16)):
                        break
                    (server if ready is client else client).sendall(data)
                    sent += len(data) * (ready is server)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        yield listener.getsockname()[1]


def test_a_lost_connection_is_a_failure_that_publishes_nothing(postgres, refused):
    port = urlsplit(postgres).port
    with cut_after(port, 40_000_000) as other:
        message = refused(postgres.replace(f":{port}/", f":{other}/"), "--query", MANY, status=1)
    assert "server closed the connection" in message
    down = postgres.replace(f":{port}/", f":{free_port()}/")
    assert "Connection refused" in refused(down, "--query", LINK, status=1)
