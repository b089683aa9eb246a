"""What a run has to say of its input: its warnings and its notes."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_core.doubts.messages import KINDS_OF_WARNING, warnings_for
from mmup_core.doubts.sites import with_site_spellings
from mmup_core.doubts.table import Doubt, summarised
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.wording import quoted
from mmup_pipeline.reading.description import InputRecord

_NOTED = 3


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
    doubts: pa.Table,
    notes: pa.Table,
    skipped: pa.ChunkedArray,
    sites: Callable[[], Iterable[pa.Array]],
    listed: pa.Table,
    source: InputRecord | None,
    strictness: Strictness,
) -> Review:
    """Review a whole input.

    Args:
        doubts: Those of every batch.
        notes: What was passed over, from `split_notes`.
        skipped: The agents that are left out for their bad rows.
        sites: Gives the names of the agents that are planned. It is called only if it must be.
        listed: The rows of the agents file.
        source: The files, if the rows came from any.
        strictness: Which warnings are errors.

    Raises:
        InputError: There is a warning that `strictness` does not accept.
    """
    found = summarised(with_site_spellings(doubts, lambda: pa.concat_arrays(list(sites()))))
    if len(listed):
        files = [file["path"] for file in source["agents_files"]] if source else []
        met = chain(sites(), [combine_chunks(skipped.cast(TEXT))])
        found += _unknown_agents(combine_chunks(listed["agent"]), met, min(files, default=None))
    warnings = warnings_for(found)
    if strictness.strict and (refused := [w for w in warnings if w.kind not in strictness.accept]):
        title = "--strict refuses the input; if it is as you mean it, --accept the kind in brackets"
        raise InputError(itemize(list(map(str, refused)), len(refused), title))
    return Review(list(map(str, warnings)), _passed_over(notes))


def _unknown_agents(unknown: pa.Array, met: Iterable[pa.Array], file: str | None) -> list[Doubt]:
    for names in met:
        unknown = unknown.filter(pc.invert(pc.is_in(unknown, names)))
    first = ", ".join(map(quoted, unknown[:SHOWN].to_pylist()))
    rest = f" and {len(unknown) - SHOWN:,} more" if len(unknown) > SHOWN else ""
    return [Doubt("unknown-agents", "", len(unknown), file, name=first + rest)] if unknown else []


def _passed_over(notes: pa.Table) -> list[str]:
    first = notes.sort_by([("file", "ascending"), ("row", "ascending")])[:_NOTED].to_pylist()
    places = [
        f"{note['reason']} ({note['file']}{f', row {row}' if (row := note['row']) else ''})"
        for note in first
    ]
    rest = f", and {len(notes) - _NOTED:,} more" if len(notes) > _NOTED else ""
    return [f"passed over {', '.join(places)}{rest}"] if places else []
