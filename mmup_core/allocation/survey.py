"""The round that comes first if a problem has a target or regions.

A target that is a percentage needs the objective that it is measured from, and each region that has
limits must have a site. Only all batches together can tell either.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from mmup_core.allocation.allocator import Round, merging_at_once
from mmup_core.allocation.candidates import Candidates
from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum, rounded
from mmup_core.columnar.ragged import Floats
from mmup_core.curves.table import Curves
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.settings import NUMBER
from mmup_core.problem.statement import Problem
from mmup_core.wording import fall, number, quoted

TARGET_MARGIN = 1e-12
"""An objective reaches a target if it is above it by at most this share, as 0.1 + 0.2 is of 0.3."""


@dataclass(frozen=True)
class Objective:
    """The exact sum and the largest of some sites' `F`. Those of different sites add up."""

    total: Exact = Fraction(0)
    worst: float = -math.inf

    @classmethod
    def of(cls, values: Floats) -> "Objective":
        """That of sites with these values of `F`."""
        return cls(exact_sum(values), float(values.max(initial=-math.inf)))

    def __add__(self, other: "Objective") -> "Objective":
        return Objective(add_exact(self.total, other.total), max(self.worst, other.worst))

    def value(self, kind: str) -> float:
        """The `sum` or the `max`. It is infinite where a float cannot hold it."""
        return rounded(self.total) if kind == "sum" else self.worst


@dataclass(frozen=True)
class Survey:
    """What the later rounds are told.

    Attributes:
        target: The value that the objective must come down to, if there is a target.
        baseline: The objective today if the links have states, and otherwise before any upgrade.
        start: The objective with only the upgrades that a count requires of each site by itself.
    """

    target: float | None
    baseline: float
    start: float

    @property
    def level(self) -> float:
        """The highest objective that reaches the target."""
        return min((self.target or 0) * (1 + TARGET_MARGIN), NUMBER.most)

    def out_of_reach(self, best: float) -> InputError:
        """The refusal of the target, where no budget gives a lower objective than `best`."""
        more = f", a cut of {fall(self.baseline, best)}" if best < self.baseline < math.inf else ""
        if best > self.baseline:
            more = f"; today's is only {number(self.baseline)}, since not all is connected yet"
        return InputError(
            f"no budget reaches the target of {number(self.target)}: the best objective that "
            f"the sites' and any regions' bounds allow is {number(best)}" + more
        )


@dataclass(frozen=True)
class _Seen:
    """The objectives of some sites, as in `Survey`, and the names of their regions."""

    baseline: Objective = Objective()
    start: Objective = Objective()
    regions: frozenset[str] = frozenset()

    def __add__(self, other: "_Seen") -> "_Seen":
        return _Seen(
            self.baseline + other.baseline, self.start + other.start, self.regions | other.regions
        )


def survey_rounds(problem: Problem) -> list[Round]:
    """The round that concludes with a `Survey`, if the problem needs one."""
    if problem.target is None and problem.regions is None:
        return []
    offer, conclude = partial(_offer, problem), partial(_conclude, problem)
    return [Round("Survey", offer, _merge, merging_at_once(_merge), conclude)]


def _offer(problem: Problem, _: None, curves: Curves) -> _Seen:
    candidates, agent = Candidates(curves, problem), np.arange(len(curves.names))
    terms = candidates.agent_terms
    costs = curves.costs_today(), curves.cost(agent, candidates.required)
    baseline, start = (Objective.of(terms.penalties.value(agent, cost)) for cost in costs)
    regions = [] if problem.regions is None else terms.table["region"].unique().drop_null()
    return _Seen(baseline, start, frozenset(name.as_py() for name in regions))


def _merge(offers: Sequence[_Seen]) -> _Seen:
    return reduce(_Seen.__add__, offers, _Seen())


def _check_names(listed: list[str], of_sites: frozenset[str]) -> None:
    """Raise an `InputError` for limits that hold for no site, or that a slip may have lifted."""
    lines = []
    if empty := [name for name in listed if name not in of_sites]:
        known = ", ".join(map(quoted, sorted(of_sites)[:SHOWN])) or "none"
        rest = (
            f"the regions of the sites that have no bad row are {known}"
            f"{', and others' * (len(of_sites) > SHOWN)}; a column region of the agents file, or "
            "of the links, gives a site's region"
        )
        lines += [f"no site is in the region {quoted(name)}; {rest}" for name in empty]
    by_spelling = {_plain(name): name for name in listed}
    lines += [
        f"the region {quoted(name)} has no limits, but looks like {quoted(twin)}; write both in "
        "one way, or if it is another region, list it too"
        for name in sorted(of_sites.difference(listed))
        if (twin := by_spelling.get(_plain(name))) and twin in of_sites
    ]
    if lines:
        raise InputError(itemize(lines[:SHOWN], len(lines)))


def _plain(name: str) -> str:
    """A name without its case, spaces and punctuation, and with 1 for 1.0."""
    return re.sub(r"(?<=\d)\.0+$|[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def _conclude(problem: Problem, _: None, seen: _Seen) -> Survey:
    if problem.regions is not None:
        _check_names(problem.regions["region"].to_pylist(), seen.regions)
    baseline, target = seen.baseline.value(problem.objective), problem.target
    if isinstance(target, str):
        if not math.isfinite(baseline):
            raise InputError(
                f"a target of {target} needs an objective to start from, but without upgrades that "
                "is infinite or too large, as where a site needs a new build; give a value instead"
            )
        target = float(Fraction(baseline) * (1 - Fraction(target.removesuffix("%")) / 100))
    return Survey(target, baseline, seen.start.value(problem.objective))
