"""A real PostgreSQL on loopback, and ways to put rows in each kind of table."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

from mocks import free_port

PASSWORD = "hunter2-Zq8"


@contextmanager
def postgres():
    """A new server with the user `ann`, who needs `PASSWORD`. Gives its URI, with that in it."""
    installed = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb")
    )  # Debian's is off the PATH.
    initdb = installed[-1] if installed else shutil.which("initdb")
    assert initdb, "these tests need PostgreSQL's server: apt-get install postgresql"
    tools, port = Path(initdb).resolve().parent, free_port()
    owner = {"user": "postgres"} if os.geteuid() == 0 else {}  # The server refuses to be root.
    with tempfile.TemporaryDirectory(prefix="mmup-postgres-") as folder:
        Path(folder, "password").write_text(PASSWORD)
        if owner:
            shutil.chown(folder, **owner)

        def run(tool, *words):
            command = [tools / tool, "-D", "data", *words]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, **owner)

        run("initdb", "-N", "-Uann", "-Ascram-sha-256", "--pwfile=password", "-EUTF8", "--locale=C")
        settings = f"-p {port} -h 127.0.0.1 -k '' -F"
        try:
            run("pg_ctl", "start", "--wait", "--log=log", "-o", settings)
            yield f"postgresql://ann:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


def execute(uri, *statements):
    """Run statements on PostgreSQL. Returns the rows of the last."""
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(uri, autocommit=True) as connection, connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
        return cursor.fetchall()


def to_postgres(uri, rows):
    """Put an Arrow table or stream in a new table `links`, in one transaction."""
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(uri) as connection, connection.cursor() as cursor:
        cursor.adbc_ingest("links", rows, "replace")
        connection.commit()


def to_sqlite(path, names, rows):
    """Put tuples in a new table `links`, whose columns have no types. Returns its address."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("BEGIN")
        database.execute("DROP TABLE IF EXISTS links")
        database.execute(f"CREATE TABLE links ({', '.join(names)})")
        database.executemany(f"INSERT INTO links VALUES ({', '.join('?' * len(names))})", rows)
    return f"sqlite:///{path}"


def iceberg_catalog(folder):
    """A new catalog `lake` with the namespace `net`, and the variables that configure it."""
    from pyiceberg.catalog import load_catalog

    folder.mkdir()
    uri, warehouse = f"sqlite:///{folder}/catalog.db", folder.as_uri()
    catalog = load_catalog("lake", uri=uri, warehouse=warehouse)
    catalog.create_namespace("net")
    prefix = "PYICEBERG_CATALOG__LAKE__"
    return catalog, {f"{prefix}URI": uri, f"{prefix}WAREHOUSE": warehouse}
