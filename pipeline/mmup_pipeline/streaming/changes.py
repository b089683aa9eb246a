"""What goes into `UpdatePlan`: a user's snapshots, and the checked changes that they become."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, cast

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import CODED_TEXT, TEXT, concat, decode_dictionaries, repeated
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import FILE, AgentRows
from mmup_pipeline.files.spill import read_tables, tables_to_bytes
from mmup_pipeline.reading.bad_rows import COLUMN, REASON, ROW, mark
from mmup_pipeline.reading.cells import convert
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import MissingColumnsError, check_rows
from mmup_pipeline.streaming.stored import ElementCoder, stored

PIECE_BYTES = 24 << 20  # Dataflow's streams take elements of at most 80 MB.
_BEFORE_ANY_VERSION = -(2**63)
_TABLE_BYTES = 2048  # About what a table's schema and padding add when it is encoded.


@dataclass(frozen=True)
class Snapshot:
    """All the rows of one site, as of one version.

    Attributes:
        agent: The site.
        version: A whole number of 64 bits that is larger for each newer snapshot of the site, such
            as the time of its survey. Two snapshots of one version must have the same rows.
        rows: An Arrow table with the inventory's columns, of which `agent` may be left out. With
            no rows, the site is removed.
    """

    agent: str | int
    version: int
    rows: pa.Table | pa.RecordBatch | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled slice would carry the whole of the table that it was cut from.
        if not isinstance(self.rows, pa.Table | pa.RecordBatch):
            return Snapshot, (self.agent, self.version, self.rows)
        return _unpack_snapshot, (self.agent, self.version, tables_to_bytes([pa.table(self.rows)]))


def _unpack_snapshot(agent: str | int, version: int, rows: bytes) -> Snapshot:
    """A user's own steps may store snapshots, with Beam's coder. So this must keep its path."""
    return Snapshot(agent, version, *read_tables(rows))


@stored
@dataclass(frozen=True)
class Origin:
    """What the watcher knows of its folder, beside the rows. The newest counts."""

    version: int
    agents: pa.Table
    """The agents file."""
    record: InputRecord | None
    """What a summary says of the inputs."""
    news: str
    """What changed, in words."""
    problem: str | None = None
    """Why there can be no plan, if the rows themselves do not say."""
    is_whole: bool = False
    """Whether the change lists every site, so that any other is gone."""
    threads: int = 1
    regions: pa.Table | None = None
    """The regions file."""


@stored
class ChangePiece(NamedTuple):
    """Where an element stands in all that a watcher sends. A change's first has the origin."""

    version: int
    follows: int | None
    """The version of the change that this one builds on, if it builds on any."""
    number: int
    pieces_in_all: int
    threads: int


@stored
@dataclass(frozen=True)
class Change:
    """New versions of some sites, which take effect together. One with no rows is removed."""

    versions: dict[str, int]
    rows: list[pa.Table]
    """Checked rows, in any order."""
    origin: Origin | None = None
    piece: ChangePiece | None = None
    """Set in all that a watcher sends, which may be only some of the sites of a change."""

    @classmethod
    def of_side_rows(cls, rows: pa.Table) -> "Change":
        """What stands for a site until its first snapshot: locks or sources that match nothing."""
        return cls(dict.fromkeys(rows["agent"].to_pylist(), _BEFORE_ANY_VERSION), [rows])

    def with_side_rows(self, rows: pa.Table | None) -> "Change":
        """The same, with those of the rows of some locks and sources that are of its sites."""
        if rows is None:
            return self
        on_sites = rows.filter(pc.is_in(rows["agent"], pa.array(self.versions, TEXT)))
        return replace(self, rows=[*self.rows, on_sites]) if len(on_sites) else self

    def cut(self, most_rows: int) -> list["Change"]:
        """Its sites in ranges of names of about so many rows, with no origin."""
        batches = [AgentRows.group(rows) for rows in self.rows]
        names = pa.array(sorted(self.versions), TEXT)
        places = [pc.index_in(batch.agents, value_set=names).to_numpy() for batch in batches]
        sizes = np.ones(len(names), np.int64)  # A site that is removed takes some room too.
        for batch, sites in zip(batches, places, strict=True):
            sizes[sites] += np.diff(batch.offsets)
        bounds = [*np.unique(np.cumsum(sizes) // most_rows, return_index=True)[1], len(names)]
        parts = [
            Change({name: self.versions[name] for name in names[start:end].to_pylist()}, [])
            for start, end in pairwise(bounds)
        ]
        for batch, sites in zip(batches, places, strict=True):
            offsets = batch.offsets[sites.searchsorted(bounds)]
            for i in np.flatnonzero(np.diff(offsets)):
                parts[i].rows.append(batch.rows[offsets[i] : offsets[i + 1]])
        return parts

    def in_pieces(self, previous: int | None) -> Iterator["Change"]:
        """A watcher's change as elements of bounded size. It last sent the version `previous`."""
        origin = self.origin
        assert origin
        size = sum(table.nbytes + _TABLE_BYTES for table in self.rows)
        pieces = [self]
        if size > PIECE_BYTES:
            pieces = self.cut(max(PIECE_BYTES * sum(map(len, self.rows)) // size, 1))
        follows = None if origin.is_whole else previous
        for number, part in enumerate(pieces):
            tables = part.rows
            if tables and part is not self:  # A slice would carry all of its file's dictionaries.
                tables = [concat([decode_dictionaries(table, len(table)) for table in tables])]
            piece = ChangePiece(origin.version, follows, number, len(pieces), origin.threads)
            yield Change(part.versions, tables, None if number else origin, piece)


class ChangeCoder(beam.coders.Coder):
    """Rows as Arrow IPC. A change is large, so its size is not found by encoding it."""

    _rest = ElementCoder()

    def encode(self, change: Change) -> bytes:
        """A change as bytes."""
        return bytes(self._rest.encode((replace(change, rows=[]), tables_to_bytes(change.rows))))

    def decode(self, encoded: bytes) -> Change:
        """The change again."""
        change, rows = self._rest.decode(encoded)
        return cast(Change, replace(change, rows=read_tables(rows)))

    def estimate_size(self, change: Change) -> int:
        """For the runner's metrics."""
        return sum(rows.get_total_buffer_size() for rows in change.rows)


beam.coders.registry.register_coder(Change, ChangeCoder)


def change_of(snapshots: Iterable[Snapshot], options: ReadOptions, kinds: pa.Table) -> Change:
    """Some snapshots as one change. What is wrong with their rows is marked in those.

    Raises:
        InputError: One of them does not say which site and version it is.
    """
    versions: dict[str, int] = {}
    rows: dict[str, object] = {}
    for snapshot in snapshots:
        agent, version = _identity(snapshot)
        if agent not in versions or version > versions[agent]:
            versions[agent], rows[agent] = version, snapshot.rows
    checked = [_checked(agent, versions[agent], rows[agent], options, kinds) for agent in rows]
    return Change(versions, [table for table in checked if table is not None])


def _identity(snapshot: object) -> tuple[str, int]:
    if not isinstance(snapshot, Snapshot):
        raise InputError(f"expected a Snapshot, or a list of them; found {type(snapshot).__name__}")
    agent, version = snapshot.agent, snapshot.version
    name = str(agent)
    is_text = name.encode(errors="replace").decode() == name
    if not (isinstance(agent, str | Integral) and name and is_text):
        raise InputError(f"a snapshot's agent must be a name, not {agent!r}")
    given: object = version
    if not (isinstance(given, Integral) and -(2**63) <= int(given) < 2**63):
        raise InputError(
            f"agent {agent!r}: a version must be a whole number of 64 bits, not {version!r}"
        )
    return name, int(version)


def _checked(
    agent: str, version: int, rows: Any, options: ReadOptions, kinds: pa.Table
) -> pa.Table | None:
    place = f"snapshot {version}"
    if not isinstance(rows, pa.Table | pa.RecordBatch | None):
        return _fault(agent, place, ["rows"], f"expected an Arrow table, not {type(rows).__name__}")
    if rows is None or not len(rows):
        return None
    try:
        given = pa.table(rows)
        cells = {name: given[name] for name in given.schema.names if not name.startswith("_")}
        cells |= {"agent": repeated(agent, len(given)), FILE: repeated(place, len(given))}
        numbered = pa.table(cells | {ROW: np.arange(len(given)) + 1})
        checked = check_rows(numbered, options, kinds)
        return mark(checked, _other_agents(given, agent), given)
    except MissingColumnsError as error:
        return _fault(agent, place, error.names, "expected such a column")
    except (InputError, KeyError, pa.ArrowException) as error:  # KeyError: a name used twice.
        return _fault(agent, place, ["rows"], f"they cannot be read: {error}")


def _other_agents(rows: pa.Table, agent: str) -> list[Fault]:
    if "agent" not in rows.schema.names:
        return []
    names = convert(rows["agent"], CODED_TEXT).values
    is_same = names.indices.fill_null(-2).to_numpy() == names.dictionary.index(agent).as_py()
    return [Fault(~is_same, "agent", "expected the snapshot's own agent")]


def _fault(agent: str, place: str, columns: Sequence[str], reason: str) -> pa.Table:
    """The one bad row that stands for a snapshot that cannot be read."""
    texts = {"agent": agent, FILE: place, COLUMN: ", ".join(columns), REASON: reason}
    return pa.table({name: repeated(text, 1) for name, text in texts.items()})


@stored
@dataclass
class Arrivals:
    """Which of a watcher's changes have come whole. A runner may bring elements in any order."""

    done: int = -1
    """Each change up to this version has taken effect, or is replaced by one that has."""
    waiting: dict[int, dict[ChangePiece, Origin | None]] = field(default_factory=dict)
    """The pieces of later changes, by version. While there are any, no plan would be right."""

    def add(self, piece: ChangePiece, origin: Origin | None) -> list[Origin]:
        """Note a piece that is later than `done`. Returns the changes that now take effect."""
        self.waiting.setdefault(piece.version, {})[piece] = origin
        ready = []
        for version, pieces in sorted(self.waiting.items()):
            one = next(iter(pieces))
            has_base = one.follows is None or one.follows <= self.done
            if has_base and len(pieces) == one.pieces_in_all:
                self.done = version
                ready += [origin for origin in pieces.values() if origin]
        self.waiting = {v: pieces for v, pieces in self.waiting.items() if v > self.done}
        return ready
