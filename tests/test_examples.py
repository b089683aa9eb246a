"""Each script in examples/ runs, and prints what other means find."""

import itertools
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from safetensors.numpy import save_file

from drivers import read_run
from oracles import Problem, sites_of

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def example(monkeypatch, capsys):
    """Run a script. Returns its variables and the lines that it printed."""

    def run(name, *args):
        monkeypatch.setattr(sys, "argv", [name, *map(str, args)])
        variables = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return variables, capsys.readouterr().out.splitlines()

    return run


def test_compress_network(example, tmp_path):
    rng = np.random.default_rng(0)
    shapes = {"conv1": (4, 3, 3, 3), "layer4.0.conv2": (4, 4, 3, 3), "fc": (5, 4)}
    tensors = {f"{name}.weight": rng.normal(size=shape) for name, shape in shapes.items()}
    save_file(tensors, tmp_path / "made.safetensors")
    positions, rows, roots = {"conv1": 112**2, "layer4.0.conv2": 7**2}, [], 0
    for layer, count in positions.items():
        channels = [channel.ravel() for channel in tensors[f"{layer}.weight"]]
        roots += count * len(channels[0])
        for (i, a), (j, b) in itertools.combinations(enumerate(channels), 2):
            differ = [(x, y) for x, y in zip(a, b, strict=True) if x * y < 0]
            weak = [abs(x) < np.median(abs(a)) and abs(y) < np.median(abs(b)) for x, y in differ]
            costs = {"default_cost": len(differ), "upgraded_cost": len(differ) - sum(weak)}
            rows.append({"agent": layer, "edge_id": (i, j), "source": i, "target": j} | costs)
    weights = [{"agent": layer, "weight": count} for layer, count in positions.items()]
    problem = Problem(sites_of(rows), 4, agents=weights)

    options = "--weights", tmp_path / "made.safetensors", "--budget", 4, "--output", tmp_path
    _, lines = example("compress_network.py", *options)
    (before,), (after,) = problem.best(0), problem.best(4)
    assert lines[0].startswith(f"2 layers take {4 * roots:,} bit operations")
    assert [line.split()[:3] for line in lines[2:]] == [
        ["0", f"{roots + before:,}", "0"],
        ["4", f"{roots + after:,}", f"{before - after:,}"],
    ]


def test_own_pipeline(example, tmp_path):
    _, lines = example("own_pipeline.py", tmp_path)
    run = read_run(tmp_path / "plans")
    assert (run.summary["agents"], run.summary["upgrades"]) == (203, 20)
    assert all(line.startswith("zoo-") for line in lines[1:])
    assert sum(int(line.split()[1]) for line in lines[1:]) == 20
    assert any(line.startswith(f"{run.summary['worst_agent_before']}:") for line in lines)


def test_notebook(example):
    cells, lines = example("notebook.py")
    plan, networks = cells["plan"], cells["networks"]
    for upgrade in plan.upgrades:
        link = networks[upgrade.agent].edges[upgrade.edge]
        link["ms"] = link["ms_on_fibre"]
    total = sum(nx.minimum_spanning_tree(graph, "ms").size("ms") for graph in networks.values())
    assert f"Budget 6: {total:g} ms in all" in lines
    assert max(cells["fair"].costs.values()) < max(plan.costs.values())
    assert cells["two_ports"].degree(0) == 2


def test_staffing(example):
    variables, lines = example("staffing.py")
    rows = [
        {"agent": ward, "edge_id": name, "matroid": "transversal", "slots": shifts}
        | {"default_cost": agency, "upgraded_cost": contract}
        for ward, people in variables["WARDS"].items()
        for name, (shifts, agency, contract) in people.items()
    ]
    (best,) = Problem(sites_of(rows), 3).best(3)
    assert lines[1].endswith(f"-> {best:,}")


def test_water_network(example, mmup, tmp_path, monkeypatch):
    def run_here(command, check):
        """Its four commands need no process each: the first example's test starts a real one."""
        assert command[:3] == [sys.executable, "-m", "mmup_pipeline"]
        mmup(*command[3:]).check_returncode()

    def pipe(name, ends, length, roughness, status="Open"):
        nodes = [SimpleNamespace(coordinates=(ord(end), length)) for end in ends]
        return name, SimpleNamespace(
            **dict(zip(("start_node", "end_node"), nodes, strict=True)),
            **dict(zip(("start_node_name", "end_node_name"), ends, strict=True)),
            name=name,
            link_type="Pipe",
            initial_status=status,
            vertices=[],
            diameter=0.2,
            length=length,
            roughness=roughness,
        )

    loop = [pipe("P1", "ab", 1000, 100), pipe("P2", "bc", 500, 150), pipe("P3", "ac", 300, 150)]
    pipes = [*loop, pipe("P4", "cd", 3000, 90, "Closed"), pipe("P5", "de", 100, 150)]
    model = SimpleNamespace(links=lambda: pipes, reservoir_name_list=["a", "e"])
    made = SimpleNamespace(WaterNetworkModel=lambda _: model)
    monkeypatch.setitem(sys.modules, "wntr", SimpleNamespace(network=made))
    monkeypatch.setattr(subprocess, "run", run_here)
    example("water_network.py", "--output", tmp_path)
    run = read_run(tmp_path / "plans")
    (row,) = run.plan.to_pylist()  # In no cheapest tree, but in service. The worse P4 is not.
    assert run.summary["warnings"] == []  # Each of the two islands has a reservoir.
    flow = np.pi * 0.1**2  # Hazen and Williams in the form for a flow, which the script is not in.
    before, after = (10.67 * 1000 * (flow / c) ** 1.852 / 0.2**4.871 for c in (100, 140))
    assert (row["edge_id"], row["price"]) == ("P1", 300_000)
    assert row["saving"] == pytest.approx(before - after, rel=0.01)
    assert (tmp_path / "work-orders.xlsx").exists()


@pytest.mark.slow
def test_power_grid_agrees_with_a_power_flow(tmp_path):
    """pandapower needs an older pandas than the other tests run on, so it is installed apart."""
    packages = tmp_path / "packages"
    install = "-m", "pip", "install", "--quiet", "--target", packages, "pandapower==3.5.6"
    subprocess.run([sys.executable, *install], check=True)
    path = os.pathsep.join(map(str, [packages, EXAMPLES.parent, EXAMPLES.parent / "pipeline"]))
    for grid, spend in ("mv_oberrhein", "1000000"), ("lv_schutterwald", "200000"):
        options = "--grid", grid, "--spend", spend, "--output", tmp_path / grid
        said = subprocess.check_output(
            [sys.executable, EXAMPLES / "power_grid.py", *options],
            env=os.environ | {"PYTHONPATH": path},
            text=True,
        )
        today, after = (float(line.split()[-1]) for line in said.splitlines()[-3:-1])
        summary = read_run(tmp_path / grid / "plans").summary
        assert (summary["verified"], summary["warnings"]) == (True, [])
        assert summary["total_cost_today"] == pytest.approx(today, abs=1e-6)
        assert summary["total_cost_after"] == pytest.approx(after, rel=0.02)
        assert after < 0.9 * today
