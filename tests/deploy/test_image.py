"""The Dockerfile, as far as it can be checked without a Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from benchmarks.inputs import Inventory
from drivers import read_run
from mmup_pipeline.export.job import FORMATS

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
ARGS = dict(re.findall(r"^ARG (\w+)=(\S+)", DOCKERFILE, re.MULTILINE))


def instructions(stage, keyword):
    """The arguments of each instruction of one kind in a stage."""
    (body,) = re.findall(rf"^FROM \S+ AS {stage}\n(.*?)(?=^FROM|\Z)", DOCKERFILE, re.M | re.S)
    return re.findall(rf"^{keyword} (.*)", body, re.MULTILINE)


def copy_context(folder):
    """What .dockerignore lets through."""
    for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=ignore)
        else:
            shutil.copy(ROOT / name, folder / name)


@pytest.fixture
def root():
    """A folder that another user can enter, as pytest's own cannot be."""
    with tempfile.TemporaryDirectory(prefix="mmup-image-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() != 0, reason="only root can become the image's user"
)
def test_the_job_image_replayed_plans_without_root_or_a_compiler(root, mmup):
    def here(text):
        return text.replace("/opt/mmup", f"{root}/opt/mmup").replace("/src", f"{root}/src")

    (root / "bin").mkdir()
    (root / "bin" / "python").symlink_to("/usr/bin/python3")  # It stands for the base image's.
    (settings,) = instructions("base", "ENV")
    settings = here(settings).replace("$PATH", f"{root}/bin:/usr/bin:/bin")
    image = dict(setting.split("=") for setting in settings.split())

    copy_context(root / "src")
    machine = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA"))}
    for step in instructions("build", "RUN"):
        subprocess.run(here(step), shell=True, check=True, env=machine | ARGS | image, umask=0o22)
    shutil.rmtree(root / "src")

    (user,) = map(int, instructions("job", "USER"))
    (entry_point,) = map(json.loads, instructions("job", "ENTRYPOINT"))
    home = root / "home"
    Inventory(sites=100).write(home / "in", sites_per_file=50, shuffled=True)
    sample = pq.read_table(ROOT / "data/sample/edges.parquet").drop_columns("geometry")
    pyarrow.csv.write_csv(sample, home / "in/sample.csv")
    subprocess.run(["chown", "-R", str(user), home], check=True)

    def run(*arguments):
        env = image | {"HOME": str(home), "TMPDIR": str(home)}
        as_user = {"user": user, "group": user, "extra_groups": []}
        command = [*entry_point, *arguments]
        done = subprocess.run(command, cwd=home, env=env, capture_output=True, text=True, **as_user)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert user != 0
    assert "Optimal plan" in run("demo", "--output", "demo")
    plan = ["plan", str(home / "in"), "--budget=300", "--objective=max", "--penalty=power:2"]
    assert run(*plan, "--output=out") == mmup(*plan, "--output", root / "expected").stdout
    assert read_run(home / "out").basis == read_run(root / "expected").basis
    assert "Proved optimal" in run("verify", "out")
    money = ["--spend=2e9", "--max-spend=1e8", "--max-upgrades=9", "--verify", "--output=priced"]
    assert "Verified" in run("plan", str(home / "in/sample.csv"), *money)
    # A kernel that the build had left out would now be in the user's own cache.
    assert list(root.glob("opt/**/*.nbc"))
    assert not list(home.rglob("*.nbc"))
    for orders in "orders.xlsx", "orders.gpkg":
        run("export", "demo", "--output", orders)
        assert (home / orders).stat().st_size


def test_the_image_has_the_extra_of_every_format():
    (step,) = instructions("build", "RUN")
    (extras,) = re.findall(r"/src\[(.*?),\$\{TABLE_EXTRAS\}\]", step)
    assert {"report", *(kind.extra for kind in FORMATS.values() if kind.modules)} == set(
        extras.split(",")
    )
