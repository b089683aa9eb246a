"""The rows of `plan` and the next steps of all agents, and which of them need the exact code."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial

import numpy as np

from mmup_core.certificate.agent_claims import ClaimedUpgrade
from mmup_core.certificate.exchange import Step
from mmup_core.fast_proof.estimates import Estimates
from mmup_core.fast_proof.outranking import (
    BOUNDS,
    doubtful_steps,
    estimated_bounds,
    exact_bounds,
    near_the_best,
)
from mmup_core.fast_proof.passed import PassedAgents
from mmup_core.fast_proof.records import Indices, Mask, Rows

_EXACT = -1
"""In place of a point: the row is one that the exact code has valued."""


class ScreenedPlan:
    """The rows of the agents with estimates and the `exact` rows of the others, merged by rank.

    A row is known by its position in that order.

    Attributes:
        ranks: Each row's rank.
        is_optional: Whether it is not required.
        is_estimated: Whether its agent has estimates.
        points: If so, the point that it leads to.
        objectives: Its `objective_after`, with NaN for null and −∞ for what is no number.
    """

    def __init__(
        self, passed: PassedAgents, exact: Sequence[ClaimedUpgrade], objective: str
    ) -> None:
        self.passed, self.estimates = passed, Estimates(passed)
        self._exact, self._objective = exact, objective
        self._exact_steps = cache(partial(passed.exact_steps, objective=objective))
        points = np.flatnonzero(passed.points["rank"])
        agents = passed.owners[points]
        is_optional = points - passed.first_points[agents] > passed.agents["required"][agents]

        ranks = np.append(
            np.array([r.rank for r in exact], np.int64), passed.points["rank"][points]
        )
        self._order = order = np.argsort(ranks, kind="stable")
        self.ranks = ranks[order]
        self.points = np.append(np.full(len(exact), _EXACT), points)[order]
        self.is_estimated = self.points != _EXACT
        optional = np.array([not row.required for row in exact], np.bool_)
        self.is_optional = np.append(optional, is_optional)[order]
        stated = [as_float(row.objective_after) for row in exact]
        self.objectives = np.append(stated, passed.points["objective_after"][points])[order]

    def row(self, position: int) -> ClaimedUpgrade:
        """A row, with its exact figures."""
        if (point := self.points[position]) == _EXACT:
            return self._exact[int(self._order[position])]
        agent = int(self.passed.owners[point])
        return self._exact_steps(agent).upgrades[int(point - self.passed.first_points[agent]) - 1]

    def rows(self, positions: Indices) -> Iterator[ClaimedUpgrade]:
        """Some rows, each valued only when it is reached."""
        return map(self.row, positions)

    def first_misplaced(self, required: int) -> Indices:
        """The rows that have the first rank which is out of its place, if there is one."""
        wrong = self.ranks != np.arange(1, len(self.ranks) + 1)
        wrong[:required] |= self.is_optional[:required]
        return np.flatnonzero(np.isin(self.ranks, self.ranks[wrong][:1]))

    def best_next_steps(self) -> Iterator[Step]:
        """Of the next steps with estimates, those that could be worth the most."""
        return self._next_steps(near_the_best(self._next_bounds))

    def doubtful_exchanges(self, untaken: Sequence[Step]) -> tuple[Indices, Iterator[Step]]:
        """The rows that a next step might outrank, and the next steps that might do so.

        `untaken` has the next steps of the agents without estimates.
        """
        bounds = np.concatenate([self._row_bounds, self._next_bounds, exact_bounds(untaken)])
        is_row = np.arange(len(bounds)) < len(self._row_bounds)
        doubtful = doubtful_steps(bounds, is_row, ~is_row)
        rows = np.flatnonzero(self.is_optional)[doubtful[is_row]]
        return rows, self._next_steps(doubtful[~is_row][: len(self._next_bounds)])

    def doubtful_order(self) -> Mask:
        """The rows that a later row might outrank, and those that might do so."""
        every = np.ones(len(self._row_bounds), np.bool_)
        doubtful = ~self.is_estimated
        doubtful[self.is_optional] |= doubtful_steps(self._row_bounds, every, every)
        return np.asarray(doubtful)

    @cached_property
    def _row_bounds(self) -> Rows:
        """Of the optional rows."""
        positions = np.flatnonzero(self.is_optional)
        bounds, is_estimated = np.empty(len(positions), BOUNDS), self.is_estimated[positions]
        points = self.points[positions[is_estimated]]
        bounds[is_estimated] = estimated_bounds(self.estimates, points, self._objective)
        steps = [row.step for row in self.rows(positions[~is_estimated]) if row.step]
        bounds[~is_estimated] = exact_bounds(steps)
        return bounds

    @cached_property
    def _next_bounds(self) -> Rows:
        points = self.passed.final_points[self.passed.agents["has_next"]] + 1
        return estimated_bounds(self.estimates, points, self._objective)

    def _next_steps(self, wanted: Mask) -> Iterator[Step]:
        for agent in np.flatnonzero(self.passed.agents["has_next"])[wanted].tolist():
            if step := self._exact_steps(agent).next_step:
                yield step


def as_float(stated: object) -> float:
    """A figure of a run, with NaN for null, and −∞ for anything but a finite float."""
    if stated is None:
        return np.nan
    return stated if type(stated) is float and np.isfinite(stated) else -np.inf
