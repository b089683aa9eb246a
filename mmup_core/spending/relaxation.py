"""The relaxation, in which a part of a step can be bought: a first plan, and a first bound."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import dense_ranks, floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.penalties.weighted import from_keys, log2_of_keys
from mmup_core.spending.steps import PricedSteps, affordable

NEVER = np.iinfo(np.int64).max
"""A price that no spend covers."""
_PLAIN_EXPONENT = 400


@dataclass(frozen=True, eq=False)
class Relaxation:
    """All agents' steps, in order. The *prefix* is the first of them, up to one that does not fit.

    An agent's *base* is the last plan that it reaches in the prefix. Where its cap cuts a step of
    the prefix, the money for that part is held back for the search.
    """

    offer: PricedSteps
    limit: int

    @cached_property
    def room(self) -> int:
        """The money for optional steps."""
        room = self.limit - self.offer.least
        return room - room % max(self.offer.price_step, 1)

    @cached_property
    def _agents(self) -> tuple[Ints, pa.Array]:
        return dense_ranks(self.offer.steps["agent"])

    @property
    def agent(self) -> Ints:
        """Each step's agent, as a place in `names`."""
        return self._agents[0]

    @property
    def names(self) -> pa.Array:
        """The agents that have a step here."""
        return self._agents[1]

    @cached_property
    def price(self) -> Ints:
        """Each step's price."""
        return np.asarray(self.offer.steps["price"].to_numpy())

    @cached_property
    def is_plan(self) -> Bools:
        """Which steps end at a plan."""
        return np.asarray(self.offer.steps["is_plan"].to_numpy())

    def column(self, name: str) -> Floats:
        """Another column of the steps."""
        return floats(self.offer.steps[name])

    @cached_property
    def in_prefix(self) -> Bools:
        """Which steps are in the prefix."""
        return np.arange(len(self.price)) < affordable(self.price, self.room)

    @cached_property
    def in_base(self) -> Bools:
        """Which steps lead to the agents' bases."""
        return self.in_prefix & self.is_plan

    @cached_property
    def spare(self) -> int:
        """The money that the bases leave."""
        return self.room - int(self.price[self.in_base].sum())

    @property
    def is_settled(self) -> bool:
        """Whether all steps fit, and none goes on into a range of costs where F is flat."""
        return bool(self.in_base.all() and self.column("gentlest").all())

    @cached_property
    def _rate_key(self) -> Floats:
        return np.append(-self.column("key")[~self.in_prefix][:1], 0)[:1]

    @cached_property
    def scale(self) -> float:
        """For a sum: the search divides F by 2 to this power, so that floats can hold it."""
        return scale_for(float(log2_of_keys(self._rate_key)[0]))

    @cached_property
    def rate(self) -> float:
        """For a sum: what a unit gains, to scale, in the first step that does not fit, or 0."""
        return float(from_keys(self._rate_key, self.scale)[0])

    def places_of(self, agents: pa.Array) -> Ints:
        """Each agent's place in `names`, or the place after the last."""
        return np.asarray(pc.index_in(agents, self.names).fill_null(len(self.names)).to_numpy())

    def count_by_agent(self, steps: Bools) -> Ints:
        """How many of some steps there are at each place."""
        return np.bincount(self.agent[steps], minlength=len(self.names) + 1)

    def gain_of(self, steps: Bools, scale: float = 0) -> float:
        """What some steps gain, to a scale. One that a cap cuts gains what its top-up does."""
        return float(from_keys(self.column("plan_key")[steps], scale).sum())

    def filled(self, spare: int, moved: Ints) -> Bools:
        """The further steps that spare money buys, for agents that have not `moved` from base."""
        is_stopped = np.zeros(len(self.names) + 1, np.bool_)
        is_stopped[moved] = True
        taken, later = np.zeros(len(self.price), np.bool_), np.flatnonzero(~self.in_base)
        price = self.offer.steps["plan_price"].to_numpy()
        price = np.where(price > 0, price, NEVER)
        taken[later] = take_in_turn(
            self.agent[later].astype(np.int64), price[later], spare, is_stopped
        )
        return taken


def scale_for(log2_size: float) -> float:
    """The power of 2 by which to divide values of some size. It is 0 for any ordinary size."""
    return log2_size if _PLAIN_EXPONENT < abs(log2_size) < math.inf else 0.0


@kernel
def take_in_turn(agent: Ints, price: Ints, money: int, is_stopped: Bools) -> Bools:
    """Take each step that fits. One that does not stops its agent."""
    taken = np.zeros(len(agent), np.bool_)
    for i in range(len(agent)):
        if price[i] > money:
            is_stopped[agent[i]] = True
        elif not is_stopped[agent[i]]:
            taken[i], money = True, money - price[i]
    return taken
