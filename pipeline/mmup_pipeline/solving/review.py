"""What a run has to say of its input: its warnings and its notes."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.names import nearest
from mmup_core.anomalies.sites import with_site_spellings
from mmup_core.anomalies.table import (
    DECIMAL_MARKS,
    KINDS_OF_WARNING,
    NO_ANOMALIES,
    SAVED_FORMULAS,
    Anomaly,
    InputWarning,
    summarised,
    warnings_and_notes,
)
from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.wording import quoted
from mmup_pipeline.reading.agents_file import notes_on_agents
from mmup_pipeline.reading.bad_rows import (
    DECIMAL_COMMA,
    GUESSED_POINT,
    NO_REJECTED,
    NOTED,
    PASSED_OVER,
    WARNED,
    split_notes,
    worded,
)
from mmup_pipeline.reading.description import InputRecord


@dataclass(frozen=True)
class Strictness:
    """Which warnings are bad input: none, or if `strict`, all but the kinds to `accept`."""

    strict: bool = False
    accept: Collection[str] = ()

    def __post_init__(self) -> None:
        kinds = {self.accept} if isinstance(self.accept, str) else set(self.accept)
        if unknown := sorted(kinds - set(KINDS_OF_WARNING)):
            known = ", ".join(KINDS_OF_WARNING)
            raise InputError(f"there is no kind of warning {unknown[0]!r} to accept; only {known}")
        object.__setattr__(self, "accept", sorted(kinds))


class Review(NamedTuple):
    """What a run says of its input.

    A warning stops `--strict`. A note does not, since input that is right can also cause one.
    """

    warnings: list[str]
    notes: list[str]


def review(
    findings: Iterable[Sequence[pa.Table]],
    sites: Iterable[pa.Array],
    listed: pa.Table,
    source: InputRecord | None,
    strictness: Strictness,
) -> Review:
    """Review a whole input.

    Args:
        findings: For each batch, the `marked` rows and the `doubts` of `SolvedRows`.
        sites: The names of the agents that are planned, in parts.
        listed: The rows of the agents file.
        source: The files, if the rows came from any.
        strictness: Which warnings are errors.

    Raises:
        InputError: There is a warning that `strictness` does not accept.
    """
    doubts, noted, skipped = [NO_ANOMALIES], [NO_REJECTED], []
    for marked, own_doubts in findings:
        rejected, own_notes = split_notes(marked)
        doubts.append(own_doubts)
        noted.append(own_notes)
        skipped.append(rejected["agent"].unique().cast(TEXT))
    planned = pa.concat_arrays(list(sites))
    found = summarised(with_site_spellings(pa.concat_tables(doubts), planned))
    if len(listed):
        files = [file["path"] for file in source["agents_files"]] if source else []
        known = pa.concat_arrays([planned, *skipped])
        found += _unknown_agents(combine_chunks(listed["agent"]), known, min(files, default=None))
    warnings, notes = warnings_and_notes(found)
    remarks = pa.concat_tables(noted)
    warnings += [InputWarning(SAVED_FORMULAS, text) for text in worded(remarks, WARNED)]
    has_commas = pc.index(remarks["reason"], DECIMAL_COMMA).as_py() >= 0
    for note in *worded(remarks, PASSED_OVER, NOTED), *notes_on_agents(listed):
        if has_commas and note.startswith(GUESSED_POINT):
            warnings.append(
                InputWarning(DECIMAL_MARKS, f"other files have decimal commas, but {note}")
            )
        else:
            notes.append(note)
    if strictness.strict and (refused := [w for w in warnings if w.kind not in strictness.accept]):
        title = "--strict refuses the input; if it is as you mean it, --accept the kind in brackets"
        raise InputError(itemize(list(map(str, refused)), len(refused), title))
    return Review(list(map(str, warnings)), notes)


def _unknown_agents(listed: pa.Array, known: pa.Array, file: str | None) -> list[Anomaly]:
    unknown = listed.filter(pc.invert(pc.is_in(listed, known)))
    unlisted = known.filter(pc.invert(pc.is_in(known, listed))) if len(unknown) else known
    names = unknown[:SHOWN].to_pylist()
    first = ", ".join(quoted(name) + nearest(name, unlisted, " (", ")") for name in names)
    rest = f" and {len(unknown) - SHOWN:,} more" if len(unknown) > SHOWN else ""
    return [Anomaly("unknown-agents", "", len(unknown), file, name=first + rest)] if unknown else []
