"""Input and output on S3: a moto server on loopback, with dummy credentials."""

import json
import os
import urllib.request

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.io.aws.clients.s3 import boto3_client
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from moto.server import ThreadedMotoServer

from drivers import TABLES, read_run
from inventories import read
from mmup_core import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.runs.publishing import base
from mmup_pipeline.runs.staging import Run, staged_run
from processes import TINY, finished, plan, publish, stage

OUT = "s3://bucket/out"


@pytest.fixture(scope="module")
def endpoint():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        environment = {
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            # A client that misses the option must fail, and must not leave this machine.
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}/astray",
        }
        for name, value in environment.items():
            patch.setenv(name, value)
        session = boto3.Session()  # Beam would load a new one for every request, which is slow.
        patch.setattr(boto3.session, "Session", lambda: session)
        yield environment["AWS_ENDPOINT_URL"].removesuffix("/astray")
        server.stop()


@pytest.fixture
def s3(endpoint, monkeypatch):
    urllib.request.urlopen(f"{endpoint}/moto-api/reset", b"").close()
    options = PipelineOptions([], s3_endpoint_url=endpoint)
    monkeypatch.setattr(FileSystems, "_pipeline_options", options)
    client = boto3.session.Session().client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket="bucket")
    return client


def keys(s3, prefix="out/"):
    listed = s3.list_objects_v2(Bucket="bucket", Prefix=prefix).get("Contents", [])
    return {item["Key"].removeprefix(prefix) for item in listed}


def get(s3, key):
    return s3.get_object(Bucket="bucket", Key=f"out/{key}")["Body"].read()


def files_of(*run_ids):
    files = ["summary.json", *(f"{table}/part-000000.parquet" for table in TABLES)]
    return {f"runs/{run_id}/{file}" for run_id in run_ids for file in files}


def test_a_real_process_plans_from_a_bucket_into_a_bucket(s3, endpoint, mmup, tmp_path):
    s3.put_object(Bucket="bucket", Key="in/links.csv", Body=TINY.read_bytes())
    publish(OUT)
    result = finished(
        ["plan", "s3://bucket/in", *plan(OUT)[2:], "--keep-runs=1", "--s3_endpoint_url", endpoint]
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout == mmup(*plan(tmp_path)).stdout
    pointer = json.loads(get(s3, "latest.json"))
    assert keys(s3) == {"latest.json", *files_of(pointer["run_id"])}
    table = pq.read_table(pa.BufferReader(get(s3, f"{pointer['path']}/plan/part-000000.parquet")))
    assert table.drop_columns("run_id") == read_run(tmp_path).plan.drop_columns("run_id")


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

    for name in ("copy", "delete_batch", "complete_multipart_upload"):
        request = getattr(boto3_client.Client, name)
        monkeypatch.setattr(boto3_client.Client, name, lambda *a, f=request: (f(*a), check())[0])
    second = publish(OUT, keep_runs=1)
    assert keys(s3) == {"latest.json", *files_of(second)}
    assert states >= {(True, 1), (True, 2), *((False, missing) for missing in range(6))}


@pytest.mark.parametrize("is_retried", [True, False])
def test_a_run_that_fails_half_moved_is_finished_or_taken_back(s3, monkeypatch, is_retried):
    def copy(client, request, copy=boto3_client.Client.copy):
        if "/plan/" in request.dest_key:
            raise ConnectionError
        copy(client, request)

    with staged_run(OUT) as run:
        stage(run)
        with monkeypatch.context() as patch:
            patch.setattr(boto3_client.Client, "copy", copy)
            with pytest.raises(ConnectionError):
                run.publish({}, None)
        assert len(keys(s3, "out/runs/")) == 4
        if is_retried:
            run.publish({}, None)
    assert keys(s3) == ({"latest.json", *files_of(run.id)} if is_retried else set())


def test_what_a_killed_run_left_goes_once_it_is_old_and_foreign_files_stay(s3, monkeypatch):
    dead = Run.new(OUT, attended=True)
    foreign = {"runs/0-mine/summary.json", ".staging/mine/file"}
    left = {f".staging/{dead.id}/scratch/file", "runs/20000101T000000000000Z-aaaaaa/basis/file"}
    for key in foreign | left:
        s3.put_object(Bucket="bucket", Key=f"out/{key}", Body=b"x")
    run_id = publish(OUT, keep_runs=1)
    assert keys(s3) == {"latest.json", *files_of(run_id), *foreign, *left}
    monkeypatch.setattr(base, "_ABANDONED_AFTER_SECONDS", -86400)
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
