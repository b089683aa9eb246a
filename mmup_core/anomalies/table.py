"""Doubts as rows, at most one to a site and a kind, and their sum over an inventory."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, empty_table, run_offsets
from mmup_core.columnar.ragged import Ints
from mmup_core.wording import counted, printable, quoted

_EXAMPLE = ("file", "other_file", "name", "other_name")
NO_ANOMALIES = empty_table(
    {"kind": TEXT, "agent": TEXT, "count": pa.int64()} | dict.fromkeys(_EXAMPLE, TEXT)
)


class Anomaly(NamedTuple):
    """The cases of one kind: how many there are, in how many sites, and the first by name."""

    kind: str
    agent: str
    cases: int
    file: str | None = None
    other_file: str | None = None
    name: str | None = None
    other_name: str | None = None
    sites: int = 1


def anomaly_rows(
    kind: str, agent: pa.Array, counts: Ints | None = None, **example: pa.Array
) -> pa.Table:
    """One row for each distinct `agent`, from one for each case or group of `counts` cases.

    The example that is kept is the least, so that it does not depend on the order of the input.
    """
    if not len(agent):
        return NO_ANOMALIES
    texts = {name: example.get(name, pa.nulls(len(agent))).cast(TEXT) for name in _EXAMPLE}
    cases = pa.table({"agent": agent.cast(TEXT)} | texts)
    order = pc.sort_indices(cases, [(name, "ascending") for name in cases.schema.names]).to_numpy()
    starts = run_offsets(combine_chunks(cases["agent"].take(order)))
    totals = np.diff(starts) if counts is None else np.add.reduceat(counts[order], starts[:-1])
    rows = cases.take(order[starts[:-1]]).append_column("count", pa.array(totals, pa.int64()))
    rows = rows.append_column("kind", pa.repeat(pa.scalar(kind, TEXT), len(rows)))
    return rows.select(NO_ANOMALIES.schema.names)


def summarised(rows: pa.Table) -> list[Anomaly]:
    """One `Anomaly` for each kind in some rows."""
    doubts = []
    for kind in pc.unique(rows["kind"]).to_pylist():
        own = rows.filter(pc.equal(rows["kind"], kind))
        (first,) = own.filter(pc.equal(own["agent"], pc.min(own["agent"]))).to_pylist()
        cases = pc.sum(own["count"]).as_py()
        example = {name: first[name] for name in _EXAMPLE}
        doubts.append(Anomaly(kind, first["agent"], cases, **example, sites=len(own)))
    return doubts


# The warning or note for each kind of doubt: the cause, a count, an example, and the remedy.


class _Wording(NamedTuple):
    short_name: str | None
    """What the warning prints, and `--accept` takes. A doubt that has none is only a note."""
    noun: str
    text: str


_FILL_IN = "Fill in or remove those rows"
_EXPORT_AS_TEXT = "Export the ids as text, without a spreadsheet in between"
_WORDINGS = {
    "missing-sites": _Wording(
        "missing-names",
        "site",
        "{cases} named as a missing value, which gathers unrelated links: {agent}{file}. "
        + _FILL_IN,
    ),
    "missing-names": _Wording(
        "missing-names",
        "node",
        "{cases} in {sites} named as a missing value, which joins unrelated links: {name} at "
        "site {agent}{file}. " + _FILL_IN,
    ),
    "respelled-sites": _Wording(
        "spellings",
        "site",
        "{cases} under two spellings, and so planned as two: {exact_names}{files}. "
        "Write each name in one way",
    ),
    "spellings": _Wording(
        "spellings",
        "node",
        "{cases} in {sites} under two spellings, and so planned as two: {exact_names} at site "
        "{agent}{files}. Write each name in one way",
    ),
    "rounded-sites": _Wording(
        "rounded-ids",
        "site",
        "{cases} with an id that a spreadsheet has rounded, which merges sites: {agent}{file}. "
        + _EXPORT_AS_TEXT,
    ),
    "rounded-ids": _Wording(
        "rounded-ids",
        "node",
        "{cases} in {sites} with an id that a spreadsheet has rounded, which merges nodes: {name} "
        "at site {agent}{file}. " + _EXPORT_AS_TEXT,
    ),
    "self-loops": _Wording(
        "self-loops",
        "self-loop",
        "{sites} largely made of links from a node to itself, which connect nothing: {cases}, as "
        "at {name} of site {agent}{file}. Check that source and target are the two ends",
    ),
    "duplicates": _Wording(
        "duplicates",
        "link",
        "{cases} in {sites} given twice, so that the cheaper copy counts: {name} - {other_name} at "
        "site {agent}{files}. Keep one copy of the data, or give parallel links an edge_id each",
    ),
    "both-directions": _Wording(
        "both-directions",
        "link",
        "{cases} in {sites} given twice, in both directions, so that one may be upgraded twice: "
        "{name} - {other_name} at site {agent}{file}. Links are undirected: keep one row for each",
    ),
    "islands": _Wording(
        "islands",
        "island",
        "{sites} disconnected, and planned as a spanning forest: {cases} in all, as at site "
        "{agent}{file}. Add any links that are missing; see `components` in the table `agents`",
    ),
    "unknown-agents": _Wording(
        "unknown-agents",
        "name",
        "{cases} in the agents file, but with no edges: {list}{file}. Spell each as the input does",
    ),
    "alike-sites": _Wording(
        None,
        "pair",
        "sites whose names differ only in case, width or final punctuation are planned apart: "
        "{cases}, such as {name} and {other_name}",
    ),
    "alike-nodes": _Wording(
        None,
        "pair",
        "names that differ only in case, width or final punctuation are planned as two nodes: "
        "{cases} in {sites}, such as {name} and {other_name} at site {agent}{files}",
    ),
    "zero-costs": _Wording(
        None,
        "link",
        "an upgraded cost of 0 is taken at its word, for {cases} in {sites} with no empty one, "
        "such as {name} at site {agent}{file}. If 0 stands for an empty cell, add --empty 0",
    ),
    "rounded-prices": _Wording(
        None,
        "price",
        "prices count to four decimal places, which changes {cases} by over 1%, such as {name} at "
        "site {agent}{file}. Give the prices and the spend in a smaller unit",
    ),
    "recorded-as-done": _Wording(
        None,
        "link",
        "the locks say done of {cases} with no upgraded cost, such as {name} at site {agent}"
        "{file}. The default cost is taken to be the cost after that upgrade",
    ),
}

SAVED_FORMULAS, DECIMAL_MARKS = "saved-formulas", "decimal-marks"
"""The kinds of warning that come from reading the files, and not from their rows."""
KINDS_OF_WARNING = sorted(
    {SAVED_FORMULAS, DECIMAL_MARKS}
    | {wording.short_name for wording in _WORDINGS.values() if wording.short_name}
)


class InputWarning(NamedTuple):
    """A warning about the input, under the short name of its kind."""

    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.text} [{self.kind}]"


def warnings_and_notes(doubts: list[Anomaly]) -> tuple[list[InputWarning], list[str]]:
    """A warning or a note for each doubt, with those that may have caused the others first."""
    by_kind = {doubt.kind: doubt for doubt in doubts}
    texts = [
        (wording.short_name, _text(by_kind[kind]))
        for kind, wording in _WORDINGS.items()
        if kind in by_kind
    ]
    warnings = [InputWarning(kind, text) for kind, text in texts if kind]
    return warnings, [text for kind, text in texts if not kind]


def _text(doubt: Anomaly) -> str:
    wording = _WORDINGS[doubt.kind]
    files = list(dict.fromkeys(filter(None, (doubt.file, doubt.other_file))))
    text = wording.text.format(
        cases=counted(doubt.cases, wording.noun),
        sites=counted(doubt.sites, "site"),
        agent=quoted(doubt.agent),
        name=quoted(doubt.name or ""),
        other_name=quoted(doubt.other_name or ""),
        exact_names=f"{doubt.name!a} and {doubt.other_name!a}",  # They may look the same.
        list=doubt.name,
        file=f", in {doubt.file}" if doubt.file else "",
        files=f", in {' and '.join(files)}" if files else "",
    )
    return printable(text)
