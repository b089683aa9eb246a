"""`plan` and `verify` on three hosts that share only a bucket, against the same run locally.

`make test-flink` strikes each kind of job once. `make test-hosts` strikes each in every way, at
each stage, and prints what a larger job costs.
"""

import itertools
import json
import re
import subprocess
import sys
import time
import uuid
from functools import cache

import costs
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from hosts import HostsCluster
from namespaces import TMP, why_unavailable

from benchmarks.inputs import Inventory
from drivers import OF_ONE_RUN, run_command

SITES = 1000
BUDGETS = {"count": ["--budget", 20_000], "money": ["--spend", 500_000]}
# The request during which a host is struck.
STAGES = {
    "reading": r"GET /bucket/in/",
    "writing": r"PUT .*\.parquet$",
    "publishing": r"COPY .*/plan/",
    "judging": r"PUT .*/verdict$",
}


@pytest.fixture(scope="module")
def whole_cluster(tmp_path_factory):
    if reason := why_unavailable():
        pytest.skip(f"three hosts need Linux's namespaces, but {reason}")
    with HostsCluster(tmp_path_factory.mktemp("hosts")) as cluster:
        yield cluster


@pytest.fixture
def python(cluster):
    return cluster.launcher.command(sys.executable)


@pytest.fixture(scope="module")
def local(whole_cluster, tmp_path_factory):
    """Put a million links in the bucket. Gives the local run of them, for a kind of budget.

    Each site has rows in all eight files, and there are bytes enough for several reading tasks.
    """
    folder = whole_cluster.launcher.disk / "in"
    for path in Inventory(SITES, prices=(1, 100)).write(folder, SITES // 8, shuffled=True)[2:]:
        pyarrow.csv.write_csv(pq.read_table(path), path.with_suffix(".csv"))
        path.unlink()
    whole_cluster.copy(TMP / "in", "s3://bucket/in")
    folder = folder.rename(tmp_path_factory.mktemp("local") / "in")

    @cache
    def plan(budget):
        output = folder.with_name(budget)
        said = run_command("plan", folder, *BUDGETS[budget], "--output", output)
        assert said.returncode == 0, said.stderr
        return said.stdout, output

    return plan


def kill(job, name):
    job.lose(name)


def cut_off(job, name):
    """Until Flink gives the host up. Its workers live on, and may still write when it is back."""
    cluster = job.cluster
    cluster.hosts[name].set_link("down")
    try:
        cluster.release()
        job.wait_for(lambda: name not in cluster.joined(), "Flink to give the host up")
    finally:
        cluster.hosts[name].set_link("up")
    cluster.wait_for(lambda: name in cluster.joined(), "the host to join again")


def interrupt(job, name):
    """Cut a host off so briefly that Flink need not notice."""
    job.cluster.hosts[name].set_link("down")
    job.cluster.release()
    time.sleep(3)
    job.cluster.hosts[name].set_link("up")


@pytest.fixture
def run(cluster, launch):
    """Run `mmup ARGUMENTS` on the cluster, and strike the first host that reaches a stage."""

    def to_the_end(*arguments, strike=None, stage=None):
        earlier = len(cluster.requests())
        if strike:
            cluster.trap(STAGES[stage])
        job = launch("-m", "mmup_pipeline", *arguments, *cluster.flags)
        if strike:
            strike(job, job.wait_for(cluster.trapped, f"a host to be {stage}"))
            cluster.release()
        said = job.result()
        assert said.returncode in (0, 1), said.stderr
        if strike is not interrupt:
            failures = job.get("exceptions")["exceptionHistory"]["entries"]
            assert bool(failures) == bool(strike), failures
        return job, said, cluster.requests()[earlier:]

    yield to_the_end
    cluster.release()


def fetched(cluster, output):
    """A copy of a folder of the bucket."""
    name = uuid.uuid4().hex
    cluster.copy(output, TMP / name)
    return cluster.launcher.disk / name


def assert_same_run(output, expected):
    """The output holds one run and nothing else, with the tables and the summary of the other."""
    (got,), want = (output / "runs").iterdir(), expected / "latest"
    assert {path.name for path in output.iterdir()} == {"runs", "latest.json"}
    assert got.name in (output / "latest.json").read_text()
    assert {path.name for path in got.iterdir()} == {path.name for path in want.iterdir()}
    for name in {path.name for path in want.iterdir() if path.is_dir()} - {"summary"}:
        ours, theirs = pq.read_table(got / name), pq.read_table(want / name)
        columns = [column for column in theirs.column_names if column != "run_id"]
        assert ours.schema == theirs.schema
        assert ours.select(columns).equals(theirs.select(columns)), name
    ours, theirs = (json.loads((run / "summary.json").read_text()) for run in (got, want))
    ours["settings"]["inputs"] = theirs["settings"]["inputs"]
    apart = dict.fromkeys([*OF_ONE_RUN, "inputs"])
    assert ours | apart == theirs | apart
    assert ours["upgrades"] > SITES


def assert_no_rows_in_scratch(requests):
    """But for the Parquet files of a run, the store is sent only notes, too small to hold rows."""
    notes = [
        request for request in requests if not re.search(r"/files/\w+\.parquet$", request.path)
    ]
    assert 0 < sum(request.size for request in notes) < 200_000


def cases(short, *choices):
    """Every choice for `make test-hosts`, but for those that `make test-flink` takes."""
    return [
        pytest.param(*case, marks=pytest.mark.flink if case in short else pytest.mark.hosts)
        for case in itertools.product(*choices)
    ]


@pytest.mark.flink
def test_a_host_shares_no_folder_and_has_no_route_beyond_the_switch(cluster):
    first, second = (cluster.hosts[name] for name in sorted(cluster.joined())[:2])
    path = first.run(sys.executable, "-c", "import tempfile; print(tempfile.mkdtemp())").strip()

    def has(host, path):
        return subprocess.run(host.command("test", "-e", path)).returncode == 0

    assert has(first, path)
    assert not has(second, path)
    assert not has(cluster.launcher, path)
    for host in cluster.hosts.values():
        routes = json.loads(host.run("ip", "-json", "route"))
        assert [route["dst"] for route in routes] == ["192.0.2.0/24"]


@pytest.mark.parametrize(
    ("budget", "strike", "stage"),
    cases(
        [("count", kill, "writing"), ("money", cut_off, "writing")],
        BUDGETS,
        [kill, cut_off],
        ["reading", "writing", "publishing"],
    )
    + cases([], ["count"], [interrupt], ["reading", "writing"]),
)
def test_plan_gives_the_local_run_when_a_host_fails(cluster, run, local, budget, strike, stage):
    stdout, expected = local(budget)
    output = f"s3://bucket/out-{uuid.uuid4().hex}"
    call = "plan", "s3://bucket/in", *BUDGETS[budget], "--output", output
    job, said, requests = run(*call, strike=strike, stage=stage)
    assert (said.returncode, said.stdout) == (0, stdout), said.stderr
    assert_same_run(fetched(cluster, output), expected)
    assert_no_rows_in_scratch(requests)
    # The hosts shared the work, and what was done twice counts once.
    assert len({r.host for r in requests if re.match(STAGES["reading"], f"{r.kind} {r.path}")}) > 1
    assert len({request.host for request in requests} - {cluster.launcher.address}) >= 3
    assert job.counted("rows_read").total() == 10**6
    solved = job.counted("agents_solved")
    assert (len(solved) > 1, solved.total()) == (True, SITES), solved


@pytest.mark.parametrize(
    ("budget", "strike", "stage"),
    cases([("count", cut_off, "reading")], BUDGETS, [kill, cut_off], ["reading", "judging"]),
)
def test_verify_gives_the_local_verdict_when_a_host_fails(
    cluster, run, local, budget, strike, stage
):
    expected = run_command("verify", local(budget)[1])
    output = f"s3://bucket/out-{uuid.uuid4().hex}"
    plan = "plan", "s3://bucket/in", *BUDGETS[budget], "--output", output
    endpoint = f"--s3_endpoint_url={cluster.endpoint}"
    cluster.launcher.run(sys.executable, "-m", "mmup_pipeline", *plan, endpoint)
    _, said, requests = run("verify", output, strike=strike, stage=stage)
    assert (said.returncode, said.stdout) == (0, expected.stdout), said.stderr
    assert said.stdout.startswith("Proved")
    assert_same_run(fetched(cluster, output), local(budget)[1])
    assert_no_rows_in_scratch(requests)


@pytest.mark.hosts
@pytest.mark.parametrize("millions", [5, 1])
def test_what_a_job_costs(cluster, run, millions):
    """Prints the figures. The difference between the two sizes is what further links cost."""
    name, budget = f"in-{millions}", BUDGETS["count"]
    folder, output = cluster.launcher.disk / name, f"s3://bucket/out-{name}"
    files = Inventory(SITES * millions).write(folder)
    cluster.copy(TMP / name, f"s3://bucket/{name}")
    # This also compiles the kernels, which is then no part of the figures.
    expected = folder.with_name(f"out-{name}")
    for call in ["plan", folder, *budget, "--output", expected], ["verify", expected]:
        assert run_command(*call).returncode == 0
    print(f"{len(files)} input files of {sum(file.stat().st_size for file in files):,} bytes")
    for call in ["plan", f"s3://bucket/{name}", *budget, "--output", output], ["verify", output]:
        before = costs.cpu_seconds(cluster)
        job, said, requests = run(*call)
        assert said.returncode == 0, said.stderr
        assert_no_rows_in_scratch(requests)
        print(f"{call[0]} of {millions} million links")
        costs.show(job, costs.cpu_seconds(cluster) - before, requests)
    assert_same_run(fetched(cluster, output), expected)
