"""The command in each example schedule, run on the sample in place of /srv/mmup."""

import ast
import fcntl
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import yaml

from drivers import read_run

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "pipeline" / "deploy"


@pytest.fixture
def example(tmp_path):
    (tmp_path / "inventory").mkdir()
    shutil.copy(ROOT / "data" / "sample" / "edges.parquet", tmp_path / "inventory")
    return lambda name: (DEPLOY / name).read_text().replace("/srv/mmup", str(tmp_path))


@pytest.fixture
def cron(example, tmp_path):
    """Run the crontab's one job as cron would. Gives what it would mail."""
    if not (shutil.which("flock") and shutil.which("timeout")):
        pytest.skip("needs flock and timeout")
    text = example("crontab").replace("/opt/mmup/bin", str(Path(sys.executable).parent))
    env = dict(re.findall(r"^(\w+)=(.*)", text, re.MULTILINE))
    env["PYTHONPATH"] = os.pathsep.join(map(str, (ROOT, ROOT / "pipeline")))
    (command,) = re.findall(r"^(?:[\d*]+ ){5}(.*)\n", text, re.MULTILINE)
    command = re.split(r"(?<!\\)%", command)[0].replace("\\%", "%")
    return lambda: subprocess.check_output(
        command, shell=True, env=env, stderr=subprocess.STDOUT, text=True
    )


def assert_planned_and_proved(folder):
    run = read_run(folder / "plans")
    assert (len(run.plan), run.summary["verified"]) == (500, True)


def lose_sites(folder):
    rows = pq.read_table(path := folder / "inventory" / "edges.parquet")
    pq.write_table(rows.filter(pc.starts_with(rows["agent"], "zoo-")), path)


def test_cron_plans_in_silence(cron, tmp_path):
    assert cron() == ""
    assert_planned_and_proved(tmp_path)


def test_cron_mails_a_failure(cron, tmp_path):
    (tmp_path / "inventory" / "more.csv").write_text("agent,source\na,b\n")
    mail = cron()
    assert mail.startswith("mmup plan: exit status 2\n")
    assert "more.csv" in mail


def test_cron_mails_a_partial_export(cron, tmp_path):
    cron()
    lose_sites(tmp_path)
    assert "more than 10% below" in cron()


def test_cron_mails_an_overlap(cron, tmp_path):
    with (tmp_path / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert cron().startswith("mmup plan: exit status 75\n")
    assert not (tmp_path / "plans").exists()


def test_kubernetes_plans_and_does_not_retry_bad_input(example, mmup, tmp_path):
    job = yaml.safe_load(example("cronjob.yaml"))["spec"]["jobTemplate"]["spec"]
    (container,) = job["template"]["spec"]["containers"]
    assert mmup(*container["args"]).returncode == 0
    assert_planned_and_proved(tmp_path)
    lose_sites(tmp_path)
    (rule,) = job["podFailurePolicy"]["rules"]
    assert rule["onExitCodes"]["values"] == [mmup(*container["args"]).returncode]


def test_airflow_plans_and_verifies(example, mmup, tmp_path):
    commands = [
        shlex.split(node.value.value)
        for node in ast.walk(ast.parse(example("airflow_dag.py")))
        if isinstance(node, ast.keyword) and node.arg == "bash_command"
    ]
    assert [command[1] for command in commands] == ["plan"]
    for _, *arguments in commands:
        assert mmup(*arguments).returncode == 0
        assert_planned_and_proved(tmp_path)
        lose_sites(tmp_path)
        assert "more than 10% below" in mmup(*arguments).stderr
