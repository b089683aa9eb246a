"""Every command, alike on a disk and on three object stores, also when those misbehave."""

import json
import random
import threading
import time
import uuid
from contextlib import ExitStack
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

import mocks
from drivers import TABLES, read_run
from mmup_core.errors import InputError
from mmup_pipeline.cli import main
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.files.stores import base
from mmup_pipeline.reading.formats import detect
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.watch.source import STOP
from oracles import edge_table
from processes import finished, wait_for
from strategies import random_rows

pytestmark = pytest.mark.stores
ROWS = random_rows(5, agents=8, nodes=6, edges=12)
remote = pytest.mark.parametrize("store", mocks.ROOTS, indirect=True)
anywhere = pytest.mark.parametrize("store", ["local", *mocks.ROOTS], indirect=True)


@pytest.fixture(scope="module")
def port_of():
    with ExitStack() as stack:
        ports = {}
        yield lambda s: ports.get(s) or ports.setdefault(s, stack.enter_context(mocks.serving(s)))


def put_rows(path, rows):
    with storage.create(path) as file:
        pq.write_table(edge_table(rows), file)


def put_inputs(root):
    for i in range(8):
        put_rows(f"{root}/in/part [{i}] é+.parquet", ROWS[i::8])
    storage.write_bytes(f"{root}/in/_SUCCESS", b"")
    storage.write_bytes(f"{root}/agents.csv", b"agent,weight\nsite1,3\n")
    return [f"{root}/in", f"--agents={root}/agents.csv", "--budget=9", f"--output={root}/out"]


@pytest.fixture
def store(request, port_of, tmp_path, monkeypatch):
    """A folder with an inventory, the call that plans it, and the proxy in front of it."""
    with ExitStack() as stack:
        root, proxy = str(tmp_path / "store"), None
        if (scheme := request.param) != "local":
            proxy = stack.enter_context(mocks.Proxy(scheme, port_of(scheme)))
            mocks.use(monkeypatch, scheme, proxy.port)
            monkeypatch.setattr(base, "RETRY_WAITS", (0.01,) * 6)
            root = f"{mocks.ROOTS[scheme]}/{uuid.uuid4().hex}"
        yield SimpleNamespace(root=root, out=f"{root}/out", call=put_inputs(root), proxy=proxy)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    root = tmp_path_factory.mktemp("expected")
    assert main(["plan", *put_inputs(root)]) == 0
    return read_run(root / "out")


def assert_planned(store, expected):
    run = PublishedRun.open(store.out)
    for name in TABLES:
        rows = run.read(name)
        assert rows.equals(getattr(expected, name).select(rows.schema.names)), name
    return run


def succeeds(result):
    assert result.returncode == 0, result.stderr
    return result.stdout


@anywhere
def test_plan_verify_report_and_prune(mmup, store, expected):
    for _ in range(2):
        succeeds(mmup("plan", *store.call, "--keep-runs=1", "--verify"))
    run = assert_planned(store, expected)
    assert run.summary["verified"]
    assert succeeds(mmup("verify", store.out)).startswith("Proved optimal: 9 upgrades for 8 sites")
    succeeds(mmup("report", f"{store.out}/latest"))
    assert b"9 upgrades cut the total cost" in storage.read_bytes(f"{store.out}/report.html")
    own = {f"runs/{run.summary['run_id']}/{name}" for name in storage.files_below(run.path)}
    assert set(storage.files_below(store.out)) == {"latest.json", "report.html", *own}
    assert mmup("report", store.out, "--output", f"{run.path}/page.html").returncode == 2


@remote
def test_locks_explain_and_compare(mmup, store, expected):
    agent, link = (expected.plan[name][0].as_py() for name in ("agent", "edge_id"))
    succeeds(mmup("plan", *store.call))
    why = succeeds(mmup("explain", store.out, "--agent", agent, "--edge-id", link, "--json"))
    locks = f"{store.root}/locks.csv"
    storage.write_bytes(locks, f"agent,edge_id,lock\n{agent},{link},out\n".encode())
    succeeds(mmup("plan", *store.call, "--locks", locks, "--verify"))
    changes = json.loads(succeeds(mmup("compare", store.out, "--json")))
    assert changes["second"]["objective_after"] == json.loads(why)["objective_otherwise"]
    assert (agent, link) in {(own["agent"], own["edge_id"]) for own in changes["dropped"]}


@anywhere
def test_watch(store, expected):
    def planned_sites():
        return (
            storage.exists(f"{store.out}/latest.json")
            and PublishedRun.open(store.out).summary["agents"]
        )

    statuses = []
    call = ["watch", *store.call, "--poll=0.05", "--verify"]
    watcher = threading.Thread(target=lambda: statuses.append(main(call)))
    watcher.start()
    try:
        wait_for(lambda: statuses or planned_sites() == 8)
        assert_planned(store, expected)
        put_rows(f"{store.root}/in/new.parquet", [ROWS[0] | {"agent": "new"}])
        wait_for(lambda: statuses or planned_sites() == 9)
    finally:
        STOP.set()
        watcher.join()
    assert statuses == [0]
    assert PublishedRun.open(store.out).summary["verified"]
    assert main(["verify", store.out]) == 0


@anywhere
def test_what_is_missing_or_a_delta_table_is_bad_input(mmup, store):
    assert "no such file" in mmup("plan", f"{store.root}/absent", *store.call[1:]).stderr
    assert "no run in" in mmup("verify", store.out).stderr
    storage.write_bytes(f"{store.root}/_delta_log/0.json", b"{}")
    for given in "in", "in/*.parquet", "in/part [0] é+.parquet":
        result = mmup("plan", f"{store.root}/{given}", *store.call[2:])
        assert (result.returncode, "it is a Delta table" in result.stderr) == (2, True)


@remote
def test_an_iceberg_table_is_known_by_its_manifests(mmup, store):
    storage.write_bytes(f"{store.root}/metadata/snap-1-1-a.avro", b"x")
    assert "it is an Iceberg table" in mmup("plan", *store.call).stderr


@pytest.mark.parametrize("store", ["s3"], indirect=True)
def test_every_key_is_read_or_refused_by_name(mmup, store):
    put_rows(f"{store.root}/in//new.parquet", [ROWS[0] | {"agent": "new"}])
    assert "9 sites" in succeeds(mmup("plan", *store.call))
    for name in "both", "both/_SUCCESS":
        storage.write_bytes(f"{store.root}/in/{name}", b"x")
    for given in "in", "in/both":
        result = mmup("plan", f"{store.root}/{given}", *store.call[1:])
        assert result.returncode == 2
        assert "in/both: it is both an object and a folder" in result.stderr


@remote
def test_no_other_bucket_is_asked_about(store):
    seen = []
    store.proxy.fault = lambda method, path: seen.append(path)
    list_files([f"{store.root}/in"])
    with pytest.raises(InputError, match="no such file"):
        list_files([f"{store.root}/absent"])
    assert seen
    assert all("/bucket" in path for path in seen)


@remote
def test_a_call_that_no_new_file_could_mend_exits_at_once(mmup, store):
    scheme, folder = store.proxy.scheme, store.call[0]
    no_bucket = folder.replace("/bucket/", "/absent/")
    for call in [no_bucket, *store.call[1:]], [folder, f"--agents={folder}.csv", *store.call[2:]]:
        assert finished(["watch", *call]).returncode == 2
    assert "names no bucket" in mmup("plan", *store.call[:3], f"--output={scheme}://").stderr


@remote
def test_a_file_that_may_not_be_read_is_not_said_to_have_changed(mmup, store):
    store.proxy.fault = lambda _, path: 403 if ".parquet" in path else None
    result = mmup("plan", *store.call)
    assert result.returncode == 2
    assert "it cannot be read" in result.stderr
    assert "it changed" not in result.stderr


@remote
def test_a_large_text_file_is_fetched_once(mmup, store, expected, monkeypatch):
    monkeypatch.setattr(detect, "SMALL_OBJECT_BYTES", 100)
    monkeypatch.setattr(storage, "LEAST_REQUEST_BYTES", 4)
    with storage.create(f"{store.root}/all.csv") as file:
        csv.write_csv(edge_table(ROWS), file)
    kind = type(base.store_of(store.root))
    fetched, read = [], kind.read

    def counting(self, path, span):
        data = read(self, path, span)
        fetched.append(len(data) if path.endswith("all.csv") else 0)
        return data

    monkeypatch.setattr(kind, "read", counting)
    succeeds(mmup("plan", f"{store.root}/all.csv", *store.call[1:]))
    assert_planned(store, expected)
    assert 1 <= sum(fetched) / storage.info(f"{store.root}/all.csv").size < 1.01


@remote
def test_times_are_alike_in_every_zone(mmup, store):
    succeeds(finished(["plan", *store.call], env={"TZ": "IST-5:30"}))
    succeeds(mmup("verify", store.out))
    modified = PublishedRun.open(store.out).summary["inputs"][0]["modified"]
    assert abs(pa.scalar(modified).cast(pa.timestamp("us", "UTC")).value / 1e6 - time.time()) < 900


@remote
def test_empty_pages_drop_nothing(mmup, store, expected):
    store.proxy.has_empty_pages = True
    succeeds(mmup("plan", *store.call))
    assert len(assert_planned(store, expected).summary["inputs"]) == 8
    assert store.proxy.empty_pages > 3


@remote
@pytest.mark.parametrize("seed", range(2))
def test_passing_faults_change_nothing(mmup, store, expected, seed):
    rng, faults = random.Random(seed), []

    def fault(method, path):
        if "progress" in path:
            return 503
        faults.append(rng.choice([503, 429, 500, "drop", "cut"]) if rng.random() < 0.1 else None)
        return faults[-1]

    store.proxy.fault = fault
    succeeds(mmup("plan", *store.call))
    succeeds(mmup("verify", store.out))
    assert_planned(store, expected)
    assert len(set(faults)) > 4


@remote
@pytest.mark.parametrize("fault", [503, 429, "drop"])
def test_a_store_that_stays_down_fails_the_job_at_any_step(mmup, store, fault):
    seen = []
    store.proxy.fault = lambda *request: seen.append(request)
    succeeds(mmup("plan", *store.call))
    before, rng = storage.read_bytes(f"{store.out}/latest.json"), random.Random(str(fault))
    last_write = max(i for i, (method, path) in enumerate(seen) if method in ("PUT", "POST"))
    for good in [0, *rng.sample(range(last_write - 10), 4)]:
        answers = iter([None] * good)
        store.proxy.fault = lambda *_, answers=answers: next(answers, fault)
        result = mmup("plan", *store.call)
        assert (result.returncode, "is unavailable" in result.stderr) == (1, True), result.stderr
    assert [mmup(command, store.out).returncode for command in ("verify", "report")] == [1, 1]
    store.proxy.fault = lambda *_: None
    assert storage.read_bytes(f"{store.out}/latest.json") == before


@remote
def test_a_refused_connection_fails_the_job_and_a_refused_request_is_a_bad_call(
    mmup, store, monkeypatch
):
    store.proxy.fault = lambda *_: 403
    assert mmup("plan", *store.call).returncode == 2
    mocks.use(monkeypatch, store.proxy.scheme, mocks.free_port())
    assert mmup("plan", *store.call).returncode == 1


@remote
def test_of_two_who_write_first_one_is_kept(store):
    path = f"{store.root}/manifest"
    assert [storage.write_first(path, json.dumps(n).encode()) for n in (1, 2)] == [b"1", b"1"]
