"""What the reader of every format offers, and the rules that several formats share.

A format turns an `OpenFile` into one `Source` for each table that is to be read. Most files are one
table. A workbook or a GeoPackage may have several, among which `choose` decides.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from mmup_core.problem.settings import MONEY_COLUMNS
from mmup_core.problem.statement import agent_schema
from mmup_core.wording import quoted
from mmup_pipeline.reading.blocks import (
    NOTED,
    PASSED_OVER,
    Block,
    EmptyFileError,
    Finding,
    Section,
    UnreadableError,
)
from mmup_pipeline.reading.headers import OPTIONAL, WantedColumns, column_list, key, resembling
from mmup_pipeline.reading.numbers import PLAIN, Style, find_style
from mmup_pipeline.reading.options import ReadOptions


class OpenFile(NamedTuple):
    """A file that is being read, and what is asked of it."""

    path: str
    content: pa.NativeFile
    wanted: WantedColumns
    options: ReadOptions
    resources: ExitStack
    """It closes whatever else a format opens, when the file is closed."""
    is_copy: bool = False
    """Whether this is a run's copy, so that what is at its path now does not matter."""

    def begins_with(self, magic: bytes) -> bool:
        """Whether these are its first bytes."""
        return bool(self.content.read_at(len(magic), 0) == magic)


class Cells(NamedTuple):
    """Some rows of a file, and what is known of the file."""

    path: str
    block: Block
    found: list[str]
    """All the file's columns, under its own names."""
    style: Style
    section: Section | None = None

    def located(self, reason: str) -> str:
        """The reason for a fault of the whole table, with its sheet or its layer."""
        return self.section.located(reason) if self.section else reason


class Source(ABC):
    """A table of an open file, whose header has been read.

    Attributes:
        found: All its columns, under its own names.
        places: For each wanted column that it has, by our name, its place in `found`.
        theirs: For the same columns, the table's own name. A format may add some that it derives.
        section: The sheet or the layer, in a format that has those.
        text_numbers: Those of our columns that hold numbers as text, whose style `read` must find.
        usual_decimal: The decimal mark that such text mostly has in this format, if any.
        style: How its numbers are written, if it has no `text_numbers`.
    """

    section: Section | None = None
    text_numbers: Sequence[str] = ()
    usual_decimal: str | None = "."
    style = PLAIN

    def __init__(self, file: OpenFile, found: Iterable[str]) -> None:
        self.file, self.found = file, list(found)
        self.places = file.wanted.places(self.found)
        self.theirs = {ours: self.found[place] for ours, place in self.places.items()}

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """All the rows, with the wanted columns under our names."""

    @abstractmethod
    def whole_blocks(self) -> Iterator[Block]:
        """All the rows, with every column in the file's own name and type."""

    def check_title(self, above: Iterable[Iterable[object]]) -> None:
        """Refuse data among the rows above the header, which would otherwise be lost.

        It gets there when a sheet is sorted with its header, or when files with different columns
        are joined. For the second case, each row is also tried in the columns of any header above.
        """
        wanted, layouts = self.file.wanted, [self.places]
        for row, given in enumerate(() if self.file.options.is_old_run else above, 1):
            cells = [str(cell).strip() for cell in given]
            if len(found := wanted.candidates(cells)) > max(len(self.places) / 2, 1):
                layouts.append({name: places[0] for name, places in found.items()})
            elif any(wanted.is_data(cells, places) for places in layouts):
                error = self.section.error if self.section else UnreadableError
                raise error("it looks like data, but is above the header", row)

    def blocks_of_part(self, part: int, parts: int) -> Iterator[Block]:
        """One worker's share of the rows. Unless a format can cut a file, the first has all."""
        return iter(()) if part else self.blocks()

    def read(self, part: int = 0, parts: int = 1) -> Iterator[Cells]:
        """One worker's share of the rows, with the style that the whole table's numbers show."""
        if self.found and not self.theirs:  # The caller says which columns it lacks.
            yield self.cells(Block(pa.table({}), pa.array([], pa.int64())), PLAIN)
            return
        blocks: Iterable[Block] = self.blocks_of_part(part, parts)
        if self.text_numbers:
            surveyed: Iterable[Block] = _while_readable(self.blocks())
            with suppress(UnreadableError):
                if parts == 1 and len(first := list(islice(self.blocks(), 2))) < 2:
                    surveyed = blocks = first  # A small file is parsed only once.
            self.style = self.style_of(surveyed, self.text_numbers)
        for block in blocks:
            yield self.cells(block, self.style)

    def style_of(self, blocks: Iterable[Block], columns: Sequence[str]) -> Style:
        """The style that the numbers in some columns of text show."""
        return find_style(blocks, columns, self.file.options.decimal, self.usual_decimal)

    def cells(self, block: Block, style: Style) -> Cells:
        """A block of this table, as it is handed on."""
        style = self.file.options.style(style._replace(markers=style.markers - block.quoted))
        return Cells(self.file.path, block, self.found, style, self.section)


def _while_readable(blocks: Iterator[Block]) -> Iterator[Block]:
    """The reading that follows meets the same fault, and reports those before it too."""
    with suppress(UnreadableError):
        yield from blocks


# What GeoJSON and GraphML share: empty cells are left out, and so is a column of only those.


_NO_UPGRADES = (
    "no link of a file has an upgraded cost, so none of them can be upgraded "
    "(if the cost has another name there, give that with --column)"
)


def empty_columns(wanted: WantedColumns, found: Sequence[str]) -> tuple[list[str], list[Finding]]:
    """Those of our columns that a file of links lacks because they are empty, and a note of that.

    A file with a column that may be the missing cost under another name is left to be refused.
    """
    places = wanted.places(found)
    missing = [name for name in ("default_cost", "upgraded_cost") if name not in places]
    if wanted.is_side_file or len(missing) != 1:
        return [], []
    theirs = wanted.renamed.get(missing[0], missing[0])
    unused = wanted.unused(found)
    if resembling(theirs, unused) or any(re.search("cost|upgr", key(name)) for name in unused):
        return [], []
    if missing == ["default_cost"]:  # Each row is then told how to write a new build.
        return missing, []
    prices = ["price"] if "price" in wanted.types and "price" not in places else []
    return missing + prices, [Finding(NOTED, _NO_UPGRADES, name=theirs)]


# Which sheets of a workbook, or which layers of a GeoPackage, are the ones that are meant.


Headers = Mapping[str, Sequence[str]]
"""The columns of each sheet or layer, by its name."""
NAMES_OF_A_LINK = {"edge_id", "source", "target"}
_SETTINGS = {key(name) for name in (*agent_schema(MONEY_COLUMNS).names[1:], "lock")}


class Choice(NamedTuple):
    """A sheet or a layer to read, and what its `Block` is to say of those that are not read."""

    name: str
    findings: Sequence[Finding] = ()


def choose(
    headers: Headers, file: OpenFile, kind: str, hidden: Collection[str] = ()
) -> list[Choice]:
    """The sheets or layers that `--sheet` names, or else the only one that has the columns.

    If none has them it is the nearest, so that the caller can say which columns it lacks.

    Args:
        headers: The columns of each of the file's sheets or layers.
        file: The file.
        kind: `sheet` or `layer`, for messages.
        hidden: The hidden ones. Links on those are read only if they are named.

    Raises:
        UnreadableError: There is none of some name, or several could be meant, or a hidden one.
    """
    wanted, given = file.wanted, file.options.sheets
    named = {name: _named(headers, name) for name in given}
    chosen = [name for name in dict.fromkeys(named.values()) if name is not None]
    if wanted.is_side_file:
        chosen = _with_columns(headers, wanted, chosen, kind, hidden)
        reason = f"a hidden {kind} is read, since no other has the columns"
        unasked = [name for name in chosen if name in hidden and name not in named.values()]
        return [
            Choice(n, [Finding(NOTED, reason, name=quoted(n))] * (n in unasked)) for n in chosen
        ]
    if absent := [name for name in given if named[name] is None]:
        raise UnreadableError(f"it has no {kind} {quoted(absent[0])}, only {_listed(headers)}")
    chosen = chosen or _with_columns(headers, wanted, [], kind, hidden)
    if not given and chosen[0] in hidden:
        shown = {name: found for name, found in headers.items() if found and name not in hidden}
        reason = f"the {kind} {quoted(chosen[0])} is hidden, and is read only if --sheet names it"
        if shown:
            name = _nearest(shown, wanted)
            ours = wanted.candidates(shown[name])
            if missing := [column for column in wanted.types if column not in {*ours, *OPTIONAL}]:
                reason += f"; {kind} {quoted(name)} has {wanted.lacking(missing, shown[name])}"
        raise UnreadableError(reason)
    others = {name: found for name, found in headers.items() if found and name not in chosen}
    return [_with_notes(chosen[0], others, wanted, kind), *map(Choice, chosen[1:])]


def _with_columns(
    headers: Headers, wanted: WantedColumns, named: list[str], kind: str, hidden: Collection[str]
) -> list[str]:
    """Those of the `named` that have the columns, or else the best one. A hidden one comes last."""
    if not (tables := {name: found for name, found in headers.items() if found}):
        raise EmptyFileError(f"it is empty; expected a {kind} with at least a header")
    if "edge_id" not in wanted.types:  # Links may have a weight too, but are never the agents.
        costs = {key("default_cost"), key(wanted.renamed.get("default_cost", "default_cost"))}
        others = {
            name: found for name, found in tables.items() if costs.isdisjoint(map(key, found))
        }
        tables = others or tables
    ours = {name: set(wanted.candidates(found)) for name, found in tables.items()}
    fitting = [name for name in tables if _fits(ours[name], wanted)]
    if chosen := [name for name in named if name in fitting]:
        return chosen
    meant = [name for name in fitting if ours[name] & NAMES_OF_A_LINK] or fitting
    meant = [name for name in meant if name not in hidden] or meant
    if len(meant) > 1:
        raise UnreadableError(
            f"the {kind}s {_listed(meant)} could each be meant; add --sheet NAME for each to read"
        )
    return meant or [_nearest(tables, wanted)]


def _nearest(tables: Headers, wanted: WantedColumns) -> str:
    return max(tables, key=lambda name: (len(wanted.candidates(tables[name])), len(tables[name])))


def _with_notes(chosen: str, others: Headers, wanted: WantedColumns, kind: str) -> Choice:
    """Each of the `others` gets a note, unless it is a table of agents or of locks."""
    findings = []
    for name, found in others.items():
        ours, title = set(wanted.candidates(found)), f"{kind} {quoted(name)}"
        if not _fits(ours, wanted) and "agent" in ours and _SETTINGS & set(map(key, found)):
            continue
        if len(ours) > 1 and ours & NAMES_OF_A_LINK:
            reason = f"a {kind} that may hold links is not read; --sheet names each one to read"
            findings.append(Finding(NOTED, reason, name=title))
        else:
            what = "names no link" if _fits(ours, wanted) else "has no header of links"
            findings.append(Finding(PASSED_OVER, f"{title}, which {what}"))
    return Choice(chosen, findings)


def has_links(headers: Headers, wanted: WantedColumns, given: Sequence[str]) -> bool:
    """Whether a file of agents or locks holds links too. Work orders with a lock are no links."""
    named = [_named(headers, name) for name in given]
    return any(
        _fits(set(wanted.candidates(found)), wanted)
        and (name in named or "lock" not in map(key, found))
        for name, found in headers.items()
    )


def _fits(ours: set[str], wanted: WantedColumns) -> bool:
    """One of our names alone is no header: a sheet of notes may explain each on a row."""
    return len(ours) > 1 and not ours.isdisjoint(wanted.distinctive)


def _named(headers: Headers, given: str) -> str | None:
    if given in headers:
        return given
    alike = [name for name in headers if name.strip().casefold() == given.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _listed(names: Headers | Sequence[str]) -> str:
    return column_list([quoted(name) for name in names])
