"""Telling a spreadsheet's row of totals from a link, even from a damaged one."""

import math
import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import Bools, Floats
from mmup_pipeline.reading.cells.convert import convert, is_null, is_text
from mmup_pipeline.reading.cells.numbers import Style

_TOTAL = (
    r"(?i)^((.* )?(sub-?)?(totals?|totale|totaal|totalt|summe|gesamt(summe|ergebnis)?|итого)"
    r"|totals? .*|sum|somme|suma|合计|合計|總計|总计)\s*:?$"
)
_IN_EVERY_TOTAL = re.compile("tota|sum|somme|gesamt|итого|计|計", re.IGNORECASE)
"""Arrow compiles `_TOTAL` for each call, which takes longer than reading a small file."""
_NUMBERS = ("default_cost", "upgraded_cost", "price", "capacity")


def is_links_of_one_site(cells: pa.Table) -> bool:
    """Whether all rows plainly have both ends and one site, so that none is a total."""
    try:
        agent, source, target = map(cells.column, ("agent", "source", "target"))
    except KeyError:
        return False
    if agent.null_count or source.null_count or target.null_count or agent.num_chunks > 1:
        return False
    is_coded = all(isinstance(own.type, pa.DictionaryType) for own in (agent, source, target))
    return is_coded and len(names := agent.chunk(0).dictionary) == 1 and bool(names[0].as_py())


def totals_rows(cells: pa.Table, style: Style) -> list[int]:
    """The places of the totals among some rows of a file."""
    rows = _BlockOfCells(cells, style)
    if not set(rows.ends) <= set(rows.texts):
        return []
    totals = []
    if len(places := np.flatnonzero(rows.lacks_an_end)):
        labelled = np.any([_is_label(cells[name].take(places)) for name in rows.texts], axis=0)
        totals = list(filter(rows.is_labelled_total, places[labelled].tolist()))
    return [*totals, len(cells) - 1] if rows.ends_in_a_sum() else totals


class _BlockOfCells:
    def __init__(self, cells: pa.Table, style: Style) -> None:
        self._cells, self._style = cells, style
        self.texts = [name for name in cells.schema.names if name not in _NUMBERS]
        self.ends = [name for name in self.texts if name in ("source", "target")] or ["edge_id"]

    @cached_property
    def lacks_an_end(self) -> Bools:
        return np.asarray(np.logical_or.reduce([_is_blank(self._cells[end]) for end in self.ends]))

    def is_labelled_total(self, place: int) -> bool:
        """For a row that says "Total" and lacks an end. In a real site, it must also add up."""
        row = self._cells.slice(place, 1)
        if not all(names_nothing(row[end])[0] for end in self.ends):
            return False
        if "agent" not in self.texts:
            return self._adds_up(place, ~self.lacks_an_end)
        if (own := self._links_of_its_site(place)).any():
            return self._adds_up(place, own)
        return bool(names_nothing(row["agent"])[0])

    def ends_in_a_sum(self) -> bool:
        """Whether the last row adds up all others, and is of no site or of one that is not real."""
        last = len(self._cells) - 1
        row = self._cells.slice(last)
        is_nameless = all(_is_blank(row[name])[0] for name in self.texts)
        if is_nameless or (
            self._last_site_may_be_a_total() and not self._links_of_its_site(last)[:last].any()
        ):
            return self._adds_up(last, ~self.lacks_an_end & (np.arange(last + 1) < last))
        return False

    def _last_site_may_be_a_total(self) -> bool:
        """It says so, or it begins with the first sites' names, as pandas adds up text."""
        if "agent" not in self.texts or not is_text((agents := self._cells["agent"]).type):
            return False
        last = str(agents[-1])
        is_joined = len(agents) > 2 and last.startswith(f"{agents[0]}{agents[1]}")
        return is_joined or bool(_IN_EVERY_TOTAL.search(last) and _is_label(agents[-1:])[0])

    def _links_of_its_site(self, place: int) -> Bools:
        is_own = pc.equal(self._agents, self._agents[place]).fill_null(False)
        links: Bools = np.asarray(is_own) & ~self.lacks_an_end
        return links

    def _adds_up(self, place: int, rows: Bools) -> bool:
        total = np.nansum(self._costs[rows])
        return bool(
            rows.sum() > 1 and 0 < total < np.inf and math.isclose(self._costs[place], total)
        )

    @cached_property
    def _agents(self) -> pa.Array:
        return convert(self._cells["agent"], TEXT).values

    @cached_property
    def _costs(self) -> Floats:
        return floats(convert(self._cells["default_cost"], pa.float64(), self._style).values)


def names_nothing(cells: pa.Array | pa.ChunkedArray) -> Bools:
    """Which cells are empty, or say "Total"."""
    return _is_blank(cells) | _is_label(cells)


def _is_label(cells: pa.ChunkedArray) -> Bools:
    if not is_text(cells.type):
        return np.zeros(len(cells), np.bool_)
    texts = pc.utf8_trim_whitespace(cells.cast(TEXT))
    return np.asarray(pc.match_substring_regex(texts, _TOTAL).fill_null(False))


def _is_blank(cells: pa.ChunkedArray) -> Bools:
    if cells.type != TEXT:
        return is_null(cells)
    return np.asarray(pc.equal(cells, "").fill_null(True))
