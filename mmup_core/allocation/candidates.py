"""The upgrades that each agent must take and may take, and the order in which they are worth it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import rows_for
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, owners, ranges
from mmup_core.curves.table import Curves
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.statement import AgentTerms, Problem
from mmup_core.wording import counted

ORDER = ("key", "tie_key", "agent", "step")
"""Steps are taken in ascending order of these."""


class Steps(NamedTuple):
    """Optional steps, agent after agent. Each agent's are already in the order of `ORDER`."""

    key: Floats
    tie_key: Floats
    agent: Ints
    step: Ints


def step_table(steps: Steps, chosen: Ints | Bools | slice, names: pa.Array) -> pa.Table:
    """Some of the steps, with the columns of `ORDER`, and with their agents' names."""
    columns = {name: column[chosen] for name, column in steps._asdict().items()}
    return pa.table(columns | {"agent": names.take(columns["agent"])})


class RegionalBounds(NamedTuple):
    """What the limits of regions on a count mean for their sites.

    Attributes:
        shares: In order of `agent`, the `fewest` and the `most` upgrades that a site gets beyond
            those that it requires by itself. Both are 0 for a site that is not listed.
        is_capped: For each region, whether `most` holds for its sites.
        forced: How many upgrades the regions' minimums add in all.
    """

    shares: pa.Table
    is_capped: Bools
    forced: int


def conflict_error(conflicts: Iterable[tuple[str, str]], count: int) -> InputError:
    """The refusal of bounds that no budget can meet, from `Candidates.conflicts`."""
    return InputError(itemize([f"agent {agent!r}: {reason}" for agent, reason in conflicts], count))


@dataclass(frozen=True)
class Candidates:
    """A batch of curves under the terms of a problem."""

    curves: Curves
    problem: Problem
    regional: RegionalBounds | None = None

    @cached_property
    def agent_terms(self) -> AgentTerms:
        """Each agent's own terms, less what its promises take."""
        promises = self.curves.promises
        return self.problem.terms_of(self.curves.agents, promises.counts, promises.spends)

    @cached_property
    def own_minimum(self) -> Ints:
        """How many upgrades each agent's own minimum and new builds need, beside its promises."""
        return np.maximum(self.agent_terms.minimum, self.curves.count("builds"))

    @cached_property
    def required(self) -> Ints:
        """How many each agent gets whatever the objective, with its share of a region's minimum."""
        return self.own_minimum + self._regional_share("fewest")

    @cached_property
    def most(self) -> Ints:
        """How many each agent may get, within its own maximum and its region's."""
        own = self.agent_terms.maximum
        if self.regional is None:
            return own
        is_capped = np.append(self.regional.is_capped, False)[self.agent_terms.region]
        return np.where(is_capped, self.own_minimum + self._regional_share("most"), own)

    def _regional_share(self, name: str) -> Ints | int:
        if self.regional is None:
            return 0
        return np.asarray(rows_for(self.regional.shares, self.curves.names)[name].fill_null(0))

    @cached_property
    def is_in_conflict(self) -> Bools:
        """Which agents have bounds that no budget can meet."""
        return self.required > np.minimum(self.agent_terms.maximum, self.curves.count("upgradable"))

    def conflicts(self) -> tuple[list[tuple[str, str]], int]:
        """The first few agents whose bounds no budget can meet, with why, and how many do not."""
        builds, upgradable = self.curves.count("builds"), self.curves.count("upgradable")
        agents, promised = np.flatnonzero(self.is_in_conflict), self.curves.promises.counts

        def why(i: int) -> str:
            least, most = (
                self.agent_terms.table[f"{n}_upgrades"][i].as_py() for n in ("min", "max")
            )
            if most is not None and least > most:
                return f"min_upgrades ({least}) is above max_upgrades ({most})"
            if most is not None and builds[i] + promised[i] > most:
                needs = {"new build": builds[i], "locked-in upgrade": promised[i]}
                needed = " and ".join(
                    counted(count, what) for what, count in needs.items() if count
                )
                return f"it needs {needed}, but max_upgrades is {most}"
            possible = upgradable[i] + promised[i]
            return f"min_upgrades is {least}, but it has only {possible} to upgrade"

        return [(self.curves.names[i].as_py(), why(i)) for i in agents[:SHOWN]], len(agents)

    def steps(self, most: Ints | int) -> Steps:
        """Each agent's next steps after its required ones: at most `most`, while they improve F."""
        last = np.minimum(self.curves.count("useful"), self.most)
        counts = np.minimum(np.maximum(last - self.required, 0), most)
        agent, step = owners(counts), ranges(self.required + 1, counts)
        before, after = self.curves.cost(agent, step - 1), self.curves.cost(agent, step)
        key, tie_key, improves = step_keys(
            self, agent, before, after, self.curves.saving(agent, step)
        )
        kept = slice(None) if improves.all() else improves
        return Steps(key[kept], tie_key[kept], agent[kept], step[kept])


def step_keys(
    candidates: Candidates,
    agent: Ints,
    before: Floats,
    after: Floats,
    saving: Floats,
    price: Ints | None = None,
) -> tuple[Floats, Floats, Bools]:
    """The `key` and `tie_key` of some steps, agent after agent, and which of them improve F."""
    penalties = candidates.agent_terms.penalties
    gain = penalties.gain_key(agent, before, after, saving, price)
    if candidates.problem.objective == "sum":
        key, tie_key = -gain, np.zeros(len(gain))
        # Where a gain rounds to all of F, only what is left of F tells two gains apart.
        wiped = np.flatnonzero(gain == penalties.value_key(agent, before, price))
        tie_key[wiped] = penalties.value_key(agent[wiped], after[wiped])
    else:
        # The worst agent goes first. Of two equally bad, the one that ends up better does.
        key, tie_key = -penalties.value_key(agent, before), penalties.value_key(agent, after)
    improves = gain > 0
    _keep_in_sequence(key, tie_key, agent, improves)
    return key, tie_key, improves


@kernel
def _keep_in_sequence(key: Floats, tie_key: Floats, agent: Ints, improves: Bools) -> None:
    """Convexity puts each step after the one that it follows. See that rounding does too."""
    for i in range(1, len(agent)):
        if agent[i] == agent[i - 1]:
            improves[i] &= improves[i - 1]
            if key[i] < key[i - 1] or (key[i] == key[i - 1] and tie_key[i] < tie_key[i - 1]):
                key[i], tie_key[i] = key[i - 1], tie_key[i - 1]
