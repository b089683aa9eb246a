"""Which row of the input each row of `plan` came from.

A plan records no row numbers. It has each link's agent, id, ends, costs and price, and rows that
agree in all of those are alike to the planner, so any one of them will do, but each only once.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE, text_column
from mmup_core.problem.money import to_amounts, to_units
from mmup_pipeline.reading.bad_rows import ROW
from mmup_pipeline.runs.input_rows import NAMES, FoundLinks, InputRows, comparable, count_earlier

_FIGURES = ("default_cost", "upgraded_cost", "price")
_GROUP = "group"


class UnmatchedError(InputError):
    """The input files lack a link of the plan."""


class Matches(NamedTuple):
    """The input rows of a plan."""

    found: FoundLinks
    order: Ints
    """For each row of the plan, the place of its link in `found`."""


def match_plan(plan: pa.Table, inputs: InputRows) -> Matches:
    """The input row of each row of a plan."""
    groups = _PlanGroups(plan)
    found = inputs.find(groups.members_among)
    links = found.links.filter(groups.is_needed(found.links[_GROUP].to_numpy()))
    if (lacking := len(plan) - len(links)) > 0:
        raise UnmatchedError(
            f"the inputs have changed since the run: they lack {lacking:,} of the plan's links"
        )
    order = np.empty(len(plan), np.int64)
    by_group = np.argsort(links[_GROUP].to_numpy(), kind="stable")
    order[np.argsort(groups.of_plan, kind="stable")] = by_group
    return Matches(found._replace(links=links), order)


class _PlanGroups:
    """The plan's rows, in groups of those that are alike.

    Groups are refined one column at a time, so that most of the input's rows drop out early.
    """

    def __init__(self, plan: pa.Table) -> None:
        self._steps: list[tuple[str, pa.Array, pa.Array]] = []
        groups = np.zeros(len(plan), np.int64)
        for name in (*_FIGURES, *NAMES):
            if name in plan.schema.names:
                values = _compared(plan, name).dictionary_encode(null_encoding="encode")
                pairs = groups * len(values.dictionary) + values.indices.to_numpy()
                refined = pa.array(pairs, pa.int64()).dictionary_encode()
                groups = refined.indices.to_numpy().astype(np.int64)
                self._steps.append((name, values.dictionary, refined.dictionary))
        self.of_plan: Ints = groups
        self._sizes = np.bincount(groups)

    def members_among(self, rows: pa.Table) -> pa.Table:
        """The group, file and row number of those checked rows that the plan may need."""
        groups = pa.array(np.zeros(len(rows), np.int64))
        for name, values, pairs in self._steps:
            codes = pc.index_in(_compared(rows, name), value_set=values, skip_nulls=False)
            refined = pc.index_in(pc.add(pc.multiply(groups, len(values)), codes), value_set=pairs)
            rows, groups = rows.filter(refined.is_valid()), refined.drop_null().cast(pa.int64())
            if not len(rows):
                break
        members = rows.select([FILE, ROW]).append_column(_GROUP, groups)
        return members.filter(self.is_needed(groups.to_numpy()))

    def is_needed(self, groups: Ints) -> pa.Array:
        """Which rows are among the first of their group, as many as the plan has of it."""
        return pa.array(count_earlier(groups) < self._sizes[groups], pa.bool_())


def _compared(rows: pa.Table, name: str) -> pa.Array:
    """A column of the plan or of checked rows, in a form that is the same for both."""
    if name in NAMES:
        return combine_chunks(text_column(rows, name).cast(TEXT))
    values = floats(rows[name])
    return comparable(to_amounts(to_units(values)) if name == "price" else values)
