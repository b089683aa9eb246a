"""Input and output on S3: a moto server on loopback, with dummy credentials."""

import json

import apache_beam as beam
import boto3
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

import mocks
from attempts import Attempts
from benchmarks.inputs import Inventory
from drivers import TABLES, read_run
from inventories import read
from mmup_core import InputError
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan, grouping
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.files.stores.s3 import S3Store
from mmup_pipeline.runs import publishing
from mmup_pipeline.runs.staging import Run, staged_run
from processes import TINY, finished, plan, publish, stage
from releases import RELEASES, released

pytestmark = pytest.mark.slow

OUT = "s3://bucket/out"


@pytest.fixture(scope="module")
def port():
    with mocks.serving("s3") as port:
        yield port


@pytest.fixture
def endpoint(port):
    return f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(port, endpoint, monkeypatch):
    mocks.use(monkeypatch, "s3", port)
    client = boto3.client("s3", endpoint_url=endpoint)
    storage.delete_objects(file.path for file in storage.objects("s3://bucket/"))
    return client


def keys(s3, prefix="out/"):
    listed = s3.list_objects_v2(Bucket="bucket", Prefix=prefix).get("Contents", [])
    return {item["Key"].removeprefix(prefix) for item in listed}


def get(s3, key):
    return s3.get_object(Bucket="bucket", Key=f"out/{key}")["Body"].read()


def files_of(*run_ids):
    files = ["summary.json", *(f"{table}/part-000000.parquet" for table in TABLES)]
    return {f"runs/{run_id}/{file}" for run_id in run_ids for file in files}


def test_a_real_process_plans_from_a_bucket_into_a_bucket(
    s3, endpoint, mmup, tmp_path, monkeypatch
):
    s3.put_object(Bucket="bucket", Key="in/links.csv", Body=TINY.read_bytes())
    publish(OUT)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{endpoint}/astray")  # Only the option leads there.
    result = finished(
        ["plan", "s3://bucket/in", *plan(OUT)[2:], "--keep-runs=1", "--s3_endpoint_url", endpoint]
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout == mmup(*plan(tmp_path)).stdout
    pointer = json.loads(get(s3, "latest.json"))
    summary_table = f"{pointer['path']}/summary/part-000000.parquet"
    assert keys(s3) == {"latest.json", summary_table, *files_of(pointer["run_id"])}
    table = pq.read_table(pa.BufferReader(get(s3, f"{pointer['path']}/plan/part-000000.parquet")))
    assert table.drop_columns("run_id") == read_run(tmp_path).plan.drop_columns("run_id")
    for command in "verify", "report":
        assert mmup(command, OUT, "--s3_endpoint_url", endpoint).returncode == 0


def test_damage_in_a_bucket_is_named_and_does_not_count_as_a_kept_run(s3, mmup):
    def planned():
        assert mmup(*plan(OUT, "--keep-runs=2")).returncode == 0
        return json.loads(get(s3, "latest.json"))["path"]

    good, damaged = planned(), planned()
    part = f"{damaged}/basis/part-000000.parquet"
    s3.put_object(Bucket="bucket", Key=f"out/{damaged}/basis/_SUCCESS", Body=b"")
    assert mmup("compare", OUT).returncode == 0
    data = bytearray(get(s3, part))
    data[40] ^= 1
    s3.put_object(Bucket="bucket", Key=f"out/{part}", Body=bytes(data))
    assert "basis/part-000000.parquet does not have the checksum" in mmup("compare", OUT).stderr

    s3.delete_object(Bucket="bucket", Key=f"out/{damaged}/plan/part-000000.parquet")
    newer = planned()
    assert mmup("compare", f"{OUT}/{good}", f"{OUT}/{newer}").returncode == 0
    newest = planned()
    assert {f"runs/{key.split('/')[0]}" for key in keys(s3, "out/runs/")} == {newer, newest}


def test_an_agents_file_waits_for_the_options_of_its_pipeline(s3, endpoint, tmp_path, monkeypatch):
    s3.put_object(Bucket="bucket", Key="agents.csv", Body=b"agent,weight\nsouth,9\n")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{endpoint}/astray")
    FileSystems.set_options(None)
    agents = "s3://bucket/agents.csv"
    read, allocate = ReadEdges(TINY, agents=agents), AllocateUpgrades(2, agents=agents)
    with beam.Pipeline("FnApiRunner", PipelineOptions([], s3_endpoint_url=endpoint)) as pipeline:
        pipeline | read | ComputeCurves() | allocate | WritePlan(tmp_path, source=read)
    assert read_run(tmp_path).plan["agent"].to_pylist() == ["south", "south"]


def test_a_run_of_the_first_release_from_another_zone_is_proved(s3, mmup, tmp_path, monkeypatch):
    s3.put_object(Bucket="bucket", Key="links.csv", Body=TINY.read_bytes())
    monkeypatch.setenv("TZ", "IST-5:30")
    result = released(RELEASES[0]).mmup("plan", "s3://bucket/links.csv", *plan(tmp_path)[2:])
    assert result.returncode == 0, result.stderr
    assert mmup("verify", tmp_path).returncode == 0


@pytest.mark.parametrize("seed", range(3))
def test_restarts_and_rivals_in_a_bucket(s3, tmp_path, monkeypatch, seed):
    attempts = Attempts(tmp_path, OUT, monkeypatch, seed)
    attempts.fail_and_restart()
    attempts.overtake()


def test_scratch_is_read_about_twice(s3, port, mmup, monkeypatch):
    monkeypatch.setattr(grouping, "REMOTE_RANGE_ROWS", 1 << 14)
    rows = Inventory(sites=100).table()
    with storage.create("s3://bucket/in.parquet") as file:
        pq.write_table(rows.take(np.random.default_rng(0).permutation(len(rows))), file)
    with mocks.Proxy("s3", port) as proxy:
        mocks.use(monkeypatch, "s3", proxy.port)
        assert mmup("plan", "s3://bucket/in.parquet", *plan(OUT)[2:]).returncode == 0
    assert proxy.received < proxy.sent < 3 * proxy.received


def test_after_every_request_a_plan_has_its_tables_and_a_summary_its_run(s3, monkeypatch):
    first, states = publish(OUT), set()

    def check():
        present = keys(s3)
        assert files_of(json.loads(get(s3, "latest.json"))["run_id"]) <= present
        for run_id in {key.split("/")[1] for key in present if key.startswith("runs/")}:
            missing = {key.split("/")[2] for key in files_of(run_id) - present}
            assert "plan" in missing or missing <= {"summary.json"}
            assert "summary.json" in missing or not missing
            states.add((run_id == first, len(missing)))

    monkeypatch.setattr(storage, "REQUESTS_AT_ONCE", 1)
    for name in ("copy", "delete", "write"):
        request = getattr(S3Store, name)
        monkeypatch.setattr(S3Store, name, lambda *a, f=request: (f(*a), check())[0])
    second = publish(OUT, keep_runs=1)
    assert keys(s3) == {"latest.json", *files_of(second)}
    assert states >= {(True, 1), (True, 2), *((False, missing) for missing in range(6))}


@pytest.mark.parametrize("is_retried", [True, False])
def test_a_run_that_fails_half_moved_is_finished_or_taken_back(s3, monkeypatch, is_retried):
    def copy(store, source, target, copy=S3Store.copy):
        if "/plan/" in target:
            raise PermissionError
        copy(store, source, target)

    with staged_run(OUT) as run:
        files = stage(run)
        with monkeypatch.context() as patch:
            patch.setattr(S3Store, "copy", copy)
            with pytest.raises(PermissionError):
                run.publish(files, {}, None)
        assert len(keys(s3, "out/runs/")) == 4
        if is_retried:
            run.publish(files, {}, None)
    assert keys(s3) == ({"latest.json", *files_of(run.id)} if is_retried else set())


def test_what_a_killed_run_left_goes_once_it_is_old_and_foreign_files_stay(s3, monkeypatch):
    dead = Run.new(OUT, attended=True)
    foreign = {"runs/0-mine/summary.json", ".staging/mine/file"}
    left = {f".staging/{dead.id}/scratch/file", "runs/20000101T000000000000Z-aaaaaa/basis/file"}
    for key in foreign | left:
        s3.put_object(Bucket="bucket", Key=f"out/{key}", Body=b"x")
    run_id = publish(OUT, keep_runs=1)
    assert keys(s3) == {"latest.json", *files_of(run_id), *foreign, *left}
    monkeypatch.setattr(publishing, "ABANDONED_AFTER_SECONDS", -86400)
    with staged_run(OUT):
        pass
    assert keys(s3) == {"latest.json", *files_of(run_id), *foreign}


def test_an_object_whose_writer_fails_never_appears(s3):
    def write():
        with storage.create(f"{OUT}/file") as file:
            file.write(b"half")
            raise KeyError

    with pytest.raises(KeyError):
        write()
    assert keys(s3) == set()


def test_a_bucket_that_cannot_be_written_is_refused_in_one_line(s3, endpoint, mmup):
    result = mmup(*plan("s3://absent/out", "--s3_endpoint_url", endpoint))
    assert result.returncode == 2
    assert result.stderr.splitlines()[-1].startswith("mmup: error: cannot write to s3://absent/out")
    assert "NoSuchBucket" in result.stderr


def test_a_bucket_is_listed_and_read_as_a_folder_is(s3):
    rows = b"source,target,default_cost,upgraded_cost\na,b,2,1\n"
    padded = rows + b" " * (1 << 20)  # Too large to be fetched at once.
    clutter = ["_SUCCESS", "_temporary/0/agent=c/a", "agent=a/", "out/runs/1/a"]
    objects = {"agent=a/a.csv": rows, "agent=b/[1]": padded, **dict.fromkeys(clutter, b"")}
    for key, body in objects.items():
        s3.put_object(Bucket="bucket", Key=f"in/{key}", Body=body)
    s3.put_object(Bucket="bucket", Key="delta/_delta_log/0.json", Body=b"")

    def listed(given):
        return list_files([f"s3://bucket/{given}"], "s3://bucket/in/out")

    files = listed("in")
    assert listed("in/**") == listed("in/agent=?") == files
    assert listed("in/*/*.csv") + listed("in/agent=b/[1]") == files
    assert read(*(file.path for file in files), names=["agent"]) == [("a",), ("b",)]
    s3.put_object(Bucket="bucket", Key="in/agent=a/a.csv", Body=rows * 2)
    assert [file.has_changed() for file in files] == [True, False]
    for given, fact in {"delta": "Delta", "i": "no data files"}.items():
        with pytest.raises(InputError, match=fact):
            listed(given)
