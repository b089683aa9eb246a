"""Print the state that a runner would checkpoint, for whichever mmup is on the path.

Run it with the folder that the fixture `priced` fills. A test restores the state in today's
`Stream`, so that class must suit both the releases and this tree.
"""

import pickle
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import Mock

import apache_beam as beam
import pyarrow.csv
from apache_beam.transforms import userstate

from mmup_pipeline import Snapshot, UpdatePlan

BUDGETS = {"budget": 4, "spend": 900}


class Cell:
    """A cell of Beam's state. It holds bytes, made by the coder that the transform declares."""

    def __init__(self, spec):
        self.spec, self.encoded = spec, []

    def read(self):
        values = list(map(self.spec.coder.decode, self.encoded))
        return values if isinstance(self.spec, userstate.BagStateSpec) else next(iter(values), None)

    def add(self, value):
        self.encoded.append(self.spec.coder.encode(value))

    def clear(self):
        self.encoded = []

    def write(self, value):
        self.clear()
        self.add(value)


class Stream:
    """The two steps of `UpdatePlan`, driven as a runner would drive them."""

    def __init__(self, kind, folder, source, output=None, **options):
        own = {"delay": 0}  # A watcher sends the agents and the locks with its changes.
        if source == "snapshots":
            own = {"delay": 60, "agents": folder / "agents.csv", "locks": folder / "locks.csv"}
        own |= {kind: BUDGETS[kind], "skip_bad_agents": True, **options}
        update = UpdatePlan(output=output, **own)
        plans = beam.Pipeline("FnApiRunner") | beam.Impulse() | update
        self._plan, self._solve = plans.producer.transform.fn, plans.producer.inputs[0].producer
        specs, _ = userstate.get_dofn_specs(self._plan)
        self.cells = {spec.name: Cell(spec) for spec in specs}

    def process(self, change):
        solve = self._solve.transform
        (element,) = solve.fn.process(change, *solve.args)
        return list(self._plan.process(element, **self.cells, due=Mock(), end=Mock()))

    def fire_timer(self):
        cells = {name: self.cells[name] for name in ("head", "log", "origin")}
        return list(self._plan.when_due(**cells))

    def checkpoint(self):
        return {name: cell.encoded for name, cell in self.cells.items()}


def of_a_watcher(budget, folder):
    """One plan is made, and the next change has come but for its last piece."""
    from mmup_pipeline.reading.options import ReadOptions
    from mmup_pipeline.streaming import changes
    from mmup_pipeline.watch.inventory import Inventory, Watched

    sites, agents, locks = (str(folder / name) for name in ("sites", "agents.csv", "locks.csv"))
    options = ReadOptions(is_priced=budget == "spend")
    watched = Watched(sites, agents, str(folder / "out"), options, 1.0, 1, (locks,))
    stream, inventory = Stream(budget, folder, "watcher"), Inventory(watched)
    changes._PIECE_BYTES = 1
    with tempfile.TemporaryDirectory() as aside:
        moved = [shutil.move(f"{sites}/{site}.csv", aside) for site in ("nice", "pau")]
        for site in "nice", "pau":  # Older rows, which the next change replaces.
            text = Path(aside, f"{site}.csv").read_text()
            Path(sites, f"{site}.csv").write_text(text.replace(",b,c,", ",b,c,1"))
        first = list(inventory.change_to(watched.scan(), 1).in_pieces(None))
        for path in moved:
            shutil.copy2(path, sites)
    *others, last = inventory.change_to(watched.scan(), 2).in_pieces(1)
    assert len([plan for piece in first + others for plan in stream.process(piece)]) == 1
    return stream.checkpoint(), [changes.ChangeCoder().encode(own) for own in (others[0], last)]


def of_snapshots(budget, folder):
    """One plan is made, and the next is waiting for its timer."""
    stream = Stream(budget, folder, "snapshots")
    rows = {path.stem: pyarrow.csv.read_csv(path) for path in folder.glob("sites/*.csv")}
    stream.process([Snapshot(site, 1, own[:2]) for site, own in rows.items()])
    assert len(stream.fire_timer()) == 1
    stream.process([Snapshot(site, 2, rows[site]) for site in ("lyon", "nice", "pau")])
    return stream.checkpoint(), []


if __name__ == "__main__":
    sources = {"watcher": of_a_watcher, "snapshots": of_snapshots}
    saved = {
        (source, budget): make(budget, Path(sys.argv[1]))
        for source, make in sources.items()
        for budget in BUDGETS
    }
    print(pickle.dumps(saved).hex())
