"""Anomalies as rows, their sum over an inventory, and the warning or note that tells of each.

A batch of sites gives at most one row to a site and a kind of anomaly. A message gives the cause, a
count, an example and the remedy.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, empty_table, run_offsets
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from mmup_core.wording import counted, printable, quoted

_EXAMPLE = ("file", "other_file", "name", "other_name")
NO_ANOMALIES = empty_table(
    {"kind": TEXT, "agent": TEXT, "count": pa.int64()} | dict.fromkeys(_EXAMPLE, TEXT)
)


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


_FILL_IN = "Fill in the real name, or remove those rows"
_EXPORT_AS_TEXT = "Export the ids as text, without a spreadsheet in between"
_WARNINGS = {
    "missing-sites": "a name that looks like a missing value makes one site of unrelated links: "
    "{cases:such name}, for example {agent}{file}. " + _FILL_IN,
    "missing-names": "a name that looks like a missing value makes one node that joins unrelated "
    "links: {cases:such node} in {sites}, for example {name} at site {agent}{file}. " + _FILL_IN,
    "respelled-sites": "a site whose name is spelt in two ways is planned as two sites: "
    "{cases:such site}, for example {exact_names}{files}. Spell each name in one way",
    "spellings": "a node whose name is spelt in two ways is planned as two nodes: "
    "{cases:such node} in {sites}, for example {exact_names} at site {agent}{files}. "
    "Spell each name in one way",
    "rounded-sites": "a spreadsheet seems to have rounded long ids, which can merge different "
    "sites: {cases:such id}, for example {agent}{file}. " + _EXPORT_AS_TEXT,
    "rounded-ids": "a spreadsheet seems to have rounded long ids, which can merge different nodes: "
    "{cases:such id} in {sites}, for example {name} at site {agent}{file}. " + _EXPORT_AS_TEXT,
    "self-loops": "half or more of a site's links go from a node to itself, and connect nothing: "
    "{cases:such link} in {sites}, for example at node {name} of site {agent}{file}. "
    "Check that the columns source and target hold the two ends",
    "duplicates": "links seem to be listed twice, and the copies are planned as parallel links: "
    "{cases:such link} in {sites}, for example {name} - {other_name} at site {agent}{files}. "
    "Keep one copy of the data, or give each parallel link its own edge_id",
    "both-directions": "links are listed in both directions, and each direction is planned as a "
    "separate link: {cases:such link} in {sites}, for example {name} - {other_name} at site "
    "{agent}{file}. Links have no direction, so keep one row for each",
    "islands": "a site's links do not connect all its nodes, so each island is planned with a tree "
    "of its own: {cases:island} in {sites}, for example at site {agent}{file}. Add any links that "
    "are missing. The column `components` of the table `agents` counts each site's islands",
    "unsupplied": "an island that has no source is planned as if it needed none: "
    "{cases:such island} in {sites}, for example at site {agent}{file}. "
    "Add the links or the sources that are missing",
    "unknown-agents": "the agents file lists {cases:site} with no links in the input: "
    "{list}{file}. Spell each name as the input does",
}
"""The text of each kind that is a warning. Those that may have caused others come first."""
_NOTES = {
    "alike-sites": "names that differ only in case, character width or final punctuation are "
    "planned as two sites: {cases:pair}, such as {name} and {other_name}",
    "alike-nodes": "names that differ only in case, character width or final punctuation are "
    "planned as two nodes: {cases:pair} in {sites}, such as {name} and {other_name} at site "
    "{agent}{files}",
    "zero-costs": "the upgraded cost is 0 for {cases:link} in {sites} where it is never empty, "
    "such as {name} at site {agent}{file}. If 0 means that a link cannot be upgraded, "
    "add --empty 0",
    "rounded-prices": "prices are rounded to four decimal places, which changes {cases:price} by "
    "over 1%, such as {name} at site {agent}{file}. Give the prices and the spend in a smaller "
    "unit, such as cents",
    "recorded-as-done": "the lock is done for {cases:link} with no upgraded cost, such as {name} "
    "at site {agent}{file}. The plan assumes that the default cost already includes the upgrade",
    "alternatives": "rows in service that have the same ends and default cost count as separate "
    "links: {cases:pair} in {sites}, such as {name} - {other_name} at site {agent}{file}. If they "
    "are alternative upgrades of one link, give --asset the column that identifies that link",
    "other-in_service": "a link is read as out of service if --in-service does not list its value: "
    "{cases:row} in {sites}, with values such as {name} at site {agent}",
    "other-switchable": "a link is read as not switchable if --switchable does not list its value: "
    "{cases:row} in {sites}, with values such as {name} at site {agent}",
}
"""The text of each kind that input which is right can also cause, and so is only a note."""
_ACCEPTED_AS = {
    "missing-sites": "missing-names",
    "respelled-sites": "spellings",
    "rounded-sites": "rounded-ids",
}
"""A warning about sites has the name, in brackets and for `--accept`, of its twin about nodes."""

SAVED_FORMULAS, DECIMAL_MARKS = "saved-formulas", "decimal-marks"
"""The kinds of warning that come from reading the files, and not from their rows."""
KINDS_OF_WARNING = sorted({SAVED_FORMULAS, DECIMAL_MARKS, *_WARNINGS} - set(_ACCEPTED_AS))


class InputWarning(NamedTuple):
    """A warning about the input, under the short name of its kind."""

    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.text} [{self.kind}]"


def warnings_and_notes(
    anomalies: pa.Table, problem: Problem, links: int
) -> tuple[list[InputWarning], list[str]]:
    """A warning or a note for each kind among some anomalies, with the likely causes first.

    Raises:
        InputError: Not one of the problem's `links` has a value that an option lists.
    """
    kinds = pc.unique(anomalies["kind"]).to_pylist()
    cases = {kind: anomalies.filter(pc.equal(anomalies["kind"], kind)) for kind in kinds}
    if problem.has_sources and "islands" in cases:
        cases["unsupplied"] = cases.pop("islands")
    for option, (column, values) in problem.operation.conditions().items():
        if (rows := cases.get(f"other-{option}")) and pc.sum(rows["count"]).as_py() == links:
            raise InputError(
                f"no link has {' or '.join(map(quoted, values))} in the column {quoted(column)}, "
                f"as {option} expects; one has {quoted(pc.max(rows['name']).as_py())}"
            )
    texts = {kind: _text(kind, rows) for kind, rows in cases.items()}
    warnings = [InputWarning(_ACCEPTED_AS.get(k, k), texts[k]) for k in _WARNINGS if k in texts]
    return warnings, [texts[kind] for kind in _NOTES if kind in texts]


class _Count(int):
    """A number that a template gives its noun, so that `{cases:link}` becomes "2 links"."""

    def __format__(self, noun: str) -> str:
        return counted(int(self), noun)


def _text(kind: str, rows: pa.Table) -> str:
    """The message for all the anomalies of one kind. Its example is of the first site by name."""
    (first,) = rows.filter(pc.equal(rows["agent"], pc.min(rows["agent"]))).to_pylist()
    file, other_file, name, other_name = (first[column] for column in _EXAMPLE)
    files = list(dict.fromkeys(filter(None, (file, other_file))))
    text = (_WARNINGS | _NOTES)[kind].format(
        cases=_Count(pc.sum(rows["count"]).as_py()),
        sites=counted(len(rows), "site"),
        agent=quoted(first["agent"]),
        name=quoted(name or ""),
        other_name=quoted(other_name or ""),
        exact_names=f"{name!a} and {other_name!a}",  # They may look the same.
        list=name,
        file=f", in {file}" if file else "",
        files=f", in {' and '.join(files)}" if files else "",
    )
    return printable(text)
