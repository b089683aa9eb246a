"""What the reader of every format offers."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from mmup_core.problem.statement import agent_schema
from mmup_core.wording import quoted
from mmup_pipeline.reading.blocks import Block, EmptyFileError, Remark, Section, UnreadableError
from mmup_pipeline.reading.headers import WantedColumns, column_list, key, resembling
from mmup_pipeline.reading.numbers import Style


class Source(Protocol):
    """An open file whose header has been read."""

    found: list[str]
    """All its columns, under its own names."""
    columns: list[str]
    """Those that are wanted, under our names."""
    usual_decimal: str | None
    """The decimal mark that files of its form mostly have."""
    text_numbers: list[str]
    """Those of our columns that hold numbers as text, in a style that is yet to be found."""

    @property
    def style(self) -> Style:
        """How its numbers are written, if there are no `text_numbers`."""

    @property
    def section(self) -> Section | None:
        """The sheet or the layer that is read, in a format that has those."""

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """The rows of one of so many parts."""

    def whole_blocks(self) -> Iterator[Block]:
        """All the rows, with every column in the file's own name and type."""


# What GeoJSON and GraphML share: empty cells are left out, and so is a column of only those.


_NO_UPGRADES = (
    "no link of a file has an upgraded cost, so none of them can be upgraded "
    "(if the cost has another name there, give that with --column)"
)


def empty_columns(wanted: WantedColumns, found: Sequence[str]) -> tuple[list[str], list[Remark]]:
    """Those of our columns that a file of links lacks because they are empty, and a note of that.

    A file with a column that may be the missing cost under another name is left to be refused.
    """
    places = wanted.places(found)
    missing = [name for name in ("default_cost", "upgraded_cost") if name not in places]
    if wanted.is_side_file or len(missing) != 1:
        return [], []
    theirs = wanted.renamed.get(missing[0], missing[0])
    unused = [name for place, name in enumerate(found) if place not in places.values()]
    if resembling(theirs, unused) or any(re.search("cost|upgr", key(name)) for name in unused):
        return [], []
    if missing == ["default_cost"]:  # Each row is then told how to write a new build.
        return missing, []
    prices = ["price"] if "price" in wanted.types and "price" not in places else []
    return missing + prices, [Remark(_NO_UPGRADES, theirs)]


# Which sheets of a workbook, or which layers of a GeoPackage, are the ones that are meant.


Headers = Mapping[str, Sequence[str]]
"""The columns of each sheet or layer, by its name."""
NAMES_OF_A_LINK = {"edge_id", "source", "target"}
_SETTINGS = {key(name) for name in (*agent_schema(True).names[1:], "lock")}


class Choice(NamedTuple):
    """A sheet or a layer to read, and what its `Block` is to say of those that are not read."""

    name: str
    passed_over: Sequence[tuple[None, str]] = ()
    remarks: Sequence[Remark] = ()


def choose(
    headers: Headers,
    wanted: WantedColumns,
    given: Sequence[str],
    kind: str,
    hidden: Collection[str] = (),
) -> list[Choice]:
    """Those that are `given`, or else the only one that has the columns and is not `hidden`.

    If none has them it is the nearest, so that the caller can say which columns it lacks.

    Raises:
        UnreadableError: There is none of some name, or several could be meant, or a hidden one.
    """
    named = {name: _named(headers, name) for name in given}
    chosen = [name for name in dict.fromkeys(named.values()) if name is not None]
    if wanted.is_side_file:
        chosen = _with_columns(headers, wanted, chosen, kind, hidden)
        reason = f"a hidden {kind} is read, since no other has the columns"
        unasked = [name for name in chosen if name in hidden and name not in named.values()]
        return [Choice(n, (), [Remark(reason, quoted(n))] if n in unasked else ()) for n in chosen]
    if absent := [name for name in given if named[name] is None]:
        raise UnreadableError(f"it has no {kind} {quoted(absent[0])}, only {_listed(headers)}")
    chosen = chosen or _with_columns(headers, wanted, (), kind, hidden)
    if not given and chosen[0] in hidden:
        shown = {name: found for name, found in headers.items() if found and name not in hidden}
        reason = f"the {kind} {quoted(chosen[0])} is hidden, and is read only if --sheet names it"
        if shown:
            name = _nearest(shown, wanted)
            ours = wanted.candidates(shown[name])
            if missing := [own for own in wanted.types if own not in {*ours, "edge_id"}]:
                reason += f"; {kind} {quoted(name)} has {wanted.lacking(missing, shown[name])}"
        raise UnreadableError(reason)
    others = {name: found for name, found in headers.items() if found and name not in chosen}
    return [_with_notes(chosen[0], others, wanted, kind), *map(Choice, chosen[1:])]


def _with_columns(
    headers: Headers,
    wanted: WantedColumns,
    named: Sequence[str],
    kind: str,
    hidden: Collection[str],
) -> list[str]:
    """Those of the `named` that have the columns, or else the best one. A hidden one comes last."""
    if not (tables := {name: found for name, found in headers.items() if found}):
        raise EmptyFileError(f"it is empty; expected a {kind} with at least a header")
    if "edge_id" not in wanted.types:  # Links may have a weight too, but are never the agents.
        costs = {key("default_cost"), key(wanted.renamed.get("default_cost", "default_cost"))}
        others = {name: own for name, own in tables.items() if costs.isdisjoint(map(key, own))}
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
    passed_over, remarks = [], []
    for name, found in others.items():
        ours, title = set(wanted.candidates(found)), f"{kind} {quoted(name)}"
        if not _fits(ours, wanted) and "agent" in ours and _SETTINGS & set(map(key, found)):
            continue
        if len(ours) > 1 and ours & NAMES_OF_A_LINK:
            reason = f"a {kind} that may hold links is not read; --sheet names each one to read"
            remarks.append(Remark(reason, title))
        else:
            what = "names no link" if _fits(ours, wanted) else "has no header of links"
            passed_over.append((None, f"{title}, which {what}"))
    return Choice(chosen, passed_over, remarks)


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
    return len(ours) > 1 and not ours.isdisjoint(wanted.telling)


def _named(headers: Headers, given: str) -> str | None:
    if given in headers:
        return given
    alike = [name for name in headers if name.strip().casefold() == given.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _listed(names: Headers | Sequence[str]) -> str:
    return column_list([quoted(name) for name in names])
