"""What a run has to say of its input: its warnings and its notes."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.doubts.messages import (
    KINDS_OF_WARNING,
    SAVED_FORMULAS,
    InputWarning,
    warnings_and_notes,
)
from mmup_core.doubts.sites import with_site_spellings
from mmup_core.doubts.table import NO_DOUBTS, Doubt, summarised
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.wording import quoted
from mmup_pipeline.reading.agents_file import notes_on_agents
from mmup_pipeline.reading.bad_rows import (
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
    sites: Callable[[], Iterable[pa.Array]],
    listed: pa.Table,
    source: InputRecord | None,
    strictness: Strictness,
) -> Review:
    """Review a whole input.

    Args:
        findings: For each batch, the `marked` rows and the `doubts` of `SolvedRows`.
        sites: Gives the names of the agents that are planned. It is called only if it must be.
        listed: The rows of the agents file.
        source: The files, if the rows came from any.
        strictness: Which warnings are errors.

    Raises:
        InputError: There is a warning that `strictness` does not accept.
    """
    doubts, noted, skipped = [NO_DOUBTS], [NO_REJECTED], []
    for marked, own_doubts in findings:
        rejected, own_notes = split_notes(marked)
        doubts.append(own_doubts)
        noted.append(own_notes)
        skipped.append(rejected["agent"].unique().cast(TEXT))
    found = summarised(
        with_site_spellings(pa.concat_tables(doubts), lambda: pa.concat_arrays(list(sites())))
    )
    if len(listed):
        files = [file["path"] for file in source["agents_files"]] if source else []
        met = chain(sites(), skipped)
        found += _unknown_agents(combine_chunks(listed["agent"]), met, min(files, default=None))
    warnings, notes = warnings_and_notes(found)
    remarks = pa.concat_tables(noted)
    warnings += [InputWarning(SAVED_FORMULAS, text) for text in worded(remarks, WARNED)]
    if strictness.strict and (refused := [w for w in warnings if w.kind not in strictness.accept]):
        title = "--strict refuses the input; if it is as you mean it, --accept the kind in brackets"
        raise InputError(itemize(list(map(str, refused)), len(refused), title))
    notes += [*worded(remarks, PASSED_OVER, NOTED), *notes_on_agents(listed)]
    return Review(list(map(str, warnings)), notes)


def _unknown_agents(unknown: pa.Array, met: Iterable[pa.Array], file: str | None) -> list[Doubt]:
    for names in met:
        unknown = unknown.filter(pc.invert(pc.is_in(unknown, names)))
    first = ", ".join(map(quoted, unknown[:SHOWN].to_pylist()))
    rest = f" and {len(unknown) - SHOWN:,} more" if len(unknown) > SHOWN else ""
    return [Doubt("unknown-agents", "", len(unknown), file, name=first + rest)] if unknown else []
