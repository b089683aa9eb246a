"""What the batch job and the stream both do with checked rows.

They solve each batch (`check_and_solve`), refuse the input if it is bad (`BadRows`), and say what
is doubtful in it (`review`). A `RunPolicy` says how strict they are to be.
"""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.anomalies.sites import find_anomalies, find_islands, with_site_spellings
from mmup_core.anomalies.table import (
    DECIMAL_MARKS,
    KINDS_OF_WARNING,
    NO_ANOMALIES,
    SAVED_FORMULAS,
    InputWarning,
    anomaly_rows,
    warnings_and_notes,
)
from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.columnar.threads import map_in_threads, threads_for
from mmup_core.curves.table import Curves, compute_curves
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.coerce import checked_count
from mmup_core.problem.statement import Problem
from mmup_core.wording import counted, quoted
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.agents_file import notes_on
from mmup_pipeline.reading.bad_rows import (
    ALL_SKIPPED,
    DECIMAL_COMMA,
    GUESSED_POINT,
    NO_REJECTED,
    Faults,
    not_skippable,
    split_notes,
    worded,
)
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER, WARNED
from mmup_pipeline.reading.description import InputRecord


class SolvedRows(NamedTuple):
    """All that is kept of a batch of rows."""

    curves: Curves
    marked: pa.Table
    """The bad rows of the agents that have no curve, and the notes of what was passed over."""
    anomalies: pa.Table


def check_and_solve(batch: AgentRows, side_rows: pa.Table | None = None) -> SolvedRows:
    """Leave out the agents that have a bad row, and solve the others."""
    batch, marked = check_agents(batch, side_rows=side_rows)
    warn_of_slow_curves(batch)
    batch = batch.with_coded_ends()
    steps: list[Callable[[AgentRows], Any]] = [compute_curves, find_anomalies]
    curves, found = map_in_threads(lambda step: step(batch), steps, threads_for(len(batch.rows)))
    return SolvedRows(curves, marked, pa.concat_tables([found, find_islands(batch, curves)]))


# A few kinds of work grow much faster than a site does. At each of these sizes, one site takes
# about a minute. The warning is logged, since it must be seen before the wait.
SLOW_TRANSVERSAL_ELEMENTS = 1_500_000
SLOW_BINARY_ELEMENTS_BY_RANK = 500_000_000
SLOW_LINEAR_RANK = 270


def warn_of_slow_curves(batch: AgentRows) -> None:
    """Name the sites that are large for their kind of matroid."""
    if "matroid" not in batch.rows.schema.names:
        return
    first, sizes = batch.rows.take(batch.offsets[:-1]), np.diff(batch.offsets)
    kind = first["matroid"].cast(pa.string()).to_numpy()
    is_slow = (kind == "transversal") & (sizes >= SLOW_TRANSVERSAL_ELEMENTS)
    if "vector" in first.schema.names:
        rank = np.minimum(sizes, pc.list_value_length(first["vector"]).fill_null(0).to_numpy())
        is_slow |= (kind == "binary") & (sizes * rank >= SLOW_BINARY_ELEMENTS_BY_RANK)
        is_slow |= (kind == "linear") & (rank >= SLOW_LINEAR_RANK)
    if names := batch.agents.filter(is_slow).to_pylist():
        more = f", and {counted(len(names) - 1, 'other')}," if len(names) > 1 else ""
        logging.getLogger("mmup").warning(
            "site %s%s may take minutes, or far longer: "
            "the work for such a matroid grows much faster than its size",
            quoted(names[0]),
            more,
        )


@dataclass(frozen=True)
class RunPolicy:
    """What a job is asked for beside its `Problem`. None of it changes which plan is best.

    Attributes:
        skip_bad_agents: Leave out each agent that has a bad row, rather than refuse the input.
        strict: Refuse the input if there is any warning about it.
        accept: The kinds of warning that `strict` lets pass.
        keep_runs: Delete all but the newest so many runs. By default none is deleted.
        keep_input: Keep a copy of the input in each run.
        max_shrink: How far the input may be below the latest run's, such as `10%`.
        notes: Notes about the command line, which every run of that command records.
    """

    skip_bad_agents: bool = False
    strict: bool = False
    accept: Collection[str] = ()
    keep_runs: int | None = None
    keep_input: bool = False
    max_shrink: str | None = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        shrink = self.max_shrink
        if shrink is not None and not re.fullmatch(r"(100|\d\d?(\.\d+)?)%", str(shrink)):
            raise InputError(f"max_shrink must be a percentage such as 10%, not {shrink!r}")
        if self.keep_runs is not None:
            if self.keep_runs < 1:
                raise InputError(f"keep_runs must be at least 1, found {self.keep_runs}")
            object.__setattr__(self, "keep_runs", checked_count("keep_runs", self.keep_runs))
        kinds = {self.accept} if isinstance(self.accept, str) else set(self.accept)
        if unknown := sorted(kinds - set(KINDS_OF_WARNING)):
            known = ", ".join(KINDS_OF_WARNING)
            raise InputError(f"there is no kind of warning {unknown[0]!r} to accept; only {known}")
        object.__setattr__(self, "accept", sorted(kinds))

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "RunPolicy":
        """The policy among the arguments of a function, or the values of a command line."""
        return cls(
            **{field.name: given[field.name] for field in fields(cls) if field.name in given}
        )


class BadRows(NamedTuple):
    """The faults in some rows: those that stop the job, and those of agents that are left out."""

    fatal: Faults
    skipped: Faults

    @classmethod
    def of(cls, rejected: pa.Table, skip_bad_agents: bool) -> "BadRows":
        """The faults in some rows of the table `rejected`."""
        if skip_bad_agents:
            return cls(Faults.of(not_skippable(rejected)), Faults.of(rejected))
        return cls(Faults.of(rejected), Faults())


def refuse_bad_input(
    parts: Sequence[BadRows], sites: Callable[[], Iterable[pa.Array]], is_empty: bool
) -> None:
    """Raise an `InputError` if there is a fatal fault, or if every site was left out for one.

    Args:
        parts: The faults in all of the input.
        sites: Gives the names of the sound sites, for one of which a stray lock may be meant.
        is_empty: Whether there is no sound site.
    """
    Faults.merge(part.fatal for part in parts).check(sites=sites)
    if is_empty:
        Faults.merge(part.skipped for part in parts).check(ALL_SKIPPED)


class Review(NamedTuple):
    """What a run says of its input.

    A warning stops `--strict`. A note does not, since input that is right can also cause one.
    """

    warnings: list[str]
    notes: list[str]


def review(
    findings: Iterable[Sequence[pa.Table]],
    sites: Iterable[pa.Array],
    links: int,
    problem: Problem,
    source: InputRecord | None,
    policy: RunPolicy,
) -> Review:
    """Review a whole input.

    Args:
        findings: For each batch, the `marked` rows and the `anomalies` of `SolvedRows`.
        sites: The names of the agents that are planned, in parts.
        links: How many links those have.
        problem: The problem, with the rows of the agents file.
        source: The files, if the rows came from any.
        policy: Which warnings are errors.

    Raises:
        InputError: There is a warning that `policy` does not accept.
    """
    anomalies, noted, skipped = [NO_ANOMALIES], [NO_REJECTED], []
    for marked, batch_anomalies in findings:
        rejected, batch_notes = split_notes(marked)
        anomalies.append(batch_anomalies)
        noted.append(batch_notes)
        skipped.append(rejected["agent"].unique().cast(TEXT))
    planned, listed = pa.concat_arrays(list(sites)), problem.agents
    if len(listed):
        files = [file["path"] for file in source["agents_files"]] if source else []
        known = pa.concat_arrays([planned, *skipped])
        anomalies.append(_unknown_agents(combine_chunks(listed["agent"]), known, files))
    found = with_site_spellings(pa.concat_tables(anomalies), planned)
    warnings, notes = warnings_and_notes(found, problem, links)
    remarks = pa.concat_tables(noted)
    warnings += [InputWarning(SAVED_FORMULAS, text) for text in worded(remarks, WARNED)]
    has_commas = pc.index(remarks["reason"], DECIMAL_COMMA).as_py() >= 0
    for note in *worded(remarks, PASSED_OVER, NOTED), *notes_on(listed, problem.regions):
        if has_commas and note.startswith(GUESSED_POINT):
            warnings.append(
                InputWarning(DECIMAL_MARKS, f"other files have decimal commas, but {note}")
            )
        else:
            notes.append(note)
    if policy.strict and (refused := [w for w in warnings if w.kind not in policy.accept]):
        title = "--strict refuses the input; if it is as you mean it, --accept the kind in brackets"
        raise InputError(itemize(list(map(str, refused)), len(refused), title))
    return Review(list(map(str, warnings)), notes)


def _unknown_agents(listed: pa.Array, known: pa.Array, files: list[str]) -> pa.Table:
    """One anomaly, of no site, for all the names in the agents `files` that are not `known`."""
    if not len(unknown := listed.filter(pc.invert(pc.is_in(listed, known)))):
        return NO_ANOMALIES
    unlisted = known.filter(pc.invert(pc.is_in(known, listed)))
    names = unknown[:SHOWN].to_pylist()
    first = ", ".join(quoted(name) + nearest(name, unlisted, " (", ")") for name in names)
    rest = f" and {len(unknown) - SHOWN:,} more" if len(unknown) > SHOWN else ""
    example = {"name": pa.array([first + rest]), "file": pa.array([min(files, default=None)])}
    return anomaly_rows("unknown-agents", pa.array([""]), np.array([len(unknown)]), **example)
