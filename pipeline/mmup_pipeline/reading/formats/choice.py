"""Which sheet of a workbook, or which layer of a GeoPackage, is the one that is meant."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mmup_core.wording import quoted
from mmup_pipeline.reading.blocks import EmptyFileError, UnreadableError
from mmup_pipeline.reading.headers import WantedColumns, column_list, key

Headers = Mapping[str, Sequence[str]]
"""The columns of each sheet or layer, by its name."""
_NAMES_OF_A_LINK = {"edge_id", "source", "target"}


class Choice(NamedTuple):
    """The sheet or the layer to read, and any that have some of its columns but name no link."""

    name: str
    passed_over: Sequence[str] = ()


def choose(headers: Headers, wanted: WantedColumns, given: str | None, kind: str) -> Choice:
    """The one that is `given`, or else the only one that has the columns.

    If none has them it is the nearest, so that the caller can say which columns it lacks.

    Raises:
        UnreadableError: There is none of that name, or several could be meant.
    """
    named = _named(headers, given)
    if given is not None and not wanted.is_side_file:
        if named is None:
            raise UnreadableError(f"it has no {kind} {quoted(given)}, only {_listed(headers)}")
        return Choice(named)
    if not (tables := {name: found for name, found in headers.items() if found}):
        raise EmptyFileError(f"it is empty; expected a {kind} with at least a header")
    if "edge_id" not in wanted.types:  # Links may have a weight too, but are never the agents.
        costs = {key("default_cost"), key(wanted.renamed.get("default_cost", "default_cost"))}
        others = {name: own for name, own in tables.items() if costs.isdisjoint(map(key, own))}
        tables = others or tables
    ours = {name: set(wanted.candidates(found)) for name, found in tables.items()}
    fitting = [name for name in tables if _fits(ours[name], wanted)]
    if named in fitting:
        return Choice(named)
    meant = [name for name in fitting if ours[name] & _NAMES_OF_A_LINK] or fitting
    if len(meant) > 1:
        raise UnreadableError(f"the {kind}s {_listed(meant)} could each be meant; add --sheet NAME")
    if meant:
        return Choice(meant[0], [name for name in fitting if name not in meant])
    return Choice(max(tables, key=lambda name: (len(ours[name]), len(tables[name]))))


def has_links(headers: Headers, wanted: WantedColumns, given: str | None) -> bool:
    """Whether a file of agents or locks holds links too. Work orders with a lock are no links."""
    named = _named(headers, given)
    return any(
        _fits(set(wanted.candidates(found)), wanted)
        and (name == named or "lock" not in map(key, found))
        for name, found in headers.items()
    )


def _fits(ours: set[str], wanted: WantedColumns) -> bool:
    """One of our names alone is no header: a sheet of notes may explain each on a row."""
    return len(ours) > 1 and not ours.isdisjoint(wanted.telling)


def _named(headers: Headers, given: str | None) -> str | None:
    if given is None or given in headers:
        return given
    alike = [name for name in headers if name.strip().casefold() == given.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def _listed(names: Headers | Sequence[str]) -> str:
    return column_list([quoted(name) for name in names])
