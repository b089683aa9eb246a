"""What a plan is asked to do: the budget, the objective, and each agent's penalty and bounds."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import NotRequired, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, encode_text, floats, rows_for
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.penalties.kinds import is_plain_threshold, parse_penalties, parse_penalty
from mmup_core.penalties.weighted import WeightedPenalties
from mmup_core.problem.coerce import MAX_COUNT, checked_count
from mmup_core.problem.money import MAX_AMOUNT, checked_amount, to_amounts, to_units, units_of

OBJECTIVES = ("sum", "max")

AGENT_SCHEMA = pa.schema(
    {
        "agent": TEXT,
        "weight": pa.float64(),
        "penalty": TEXT,
        "min_upgrades": pa.int64(),
        "max_upgrades": pa.int64(),
        "matroid": TEXT,
    }
)
PRICED_AGENT_SCHEMA = AGENT_SCHEMA.append(pa.field("max_spend", pa.float64()))


class TermsRecord(TypedDict):
    """The terms for all agents, and how many agents have their own, as a summary records them."""

    objective: str
    penalty: str
    min_upgrades: int
    max_upgrades: int | None
    listed_agents: int
    max_spend: NotRequired[float | None]
    effort: NotRequired[float]
    has_locks: NotRequired[bool]


@dataclass(frozen=True)
class AgentTerms:
    """The terms of each agent in a batch, with every default filled in.

    The bounds outside `table` are what is left of them once the agent's promises are kept.
    """

    table: pa.Table
    """`weight`, `penalty` and the bounds, as the output shows them."""
    penalties: WeightedPenalties
    minimum: Ints
    maximum: Ints
    promised_spend: Ints | int = 0

    def after_promises(self, counts: Ints, spends: Ints) -> "AgentTerms":
        """These terms, less so many upgrades at such a price. A most may then be below 0."""
        least, most = np.maximum(self.minimum - counts, 0), self.maximum - counts
        return replace(self, minimum=least, maximum=most, promised_spend=spends)

    def max_spend(self) -> Ints:
        """With a budget in money, the most for each agent, in units."""
        return to_units(floats(self.table["max_spend"].fill_null(MAX_AMOUNT))) - self.promised_spend


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of a plan.

    The budget is either a count of upgrades, `budget`, or an amount of money, `spend`. `agents`
    holds the values of single agents, in any of the columns of `PRICED_AGENT_SCHEMA`. A null, or an
    agent that it does not list, takes the value for all (and weight 1). `has_locks` says that
    locks were given, even if none, so that `plan` has the column `locked`.
    """

    budget: int | None
    objective: str = "sum"
    penalty: str = "linear"
    min_upgrades: int = 0
    max_upgrades: int | None = None
    agents: pa.Table = None
    spend: float | None = None
    max_spend: float | None = None
    effort: float = 1
    has_locks: bool = False

    def __post_init__(self) -> None:
        self._check_money()
        for name in ("budget", "min_upgrades", "max_upgrades"):
            if name == "min_upgrades" or getattr(self, name) is not None:
                count = checked_count(name, getattr(self, name), is_recorded=True)
                object.__setattr__(self, name, count)
        if self.objective not in OBJECTIVES:
            raise InputError(f"the objective must be sum or max, not {self.objective!r}")
        parse_penalty(self.penalty)
        if self.max_upgrades is not None and self.min_upgrades > self.max_upgrades:
            raise InputError(
                f"min_upgrades ({self.min_upgrades}) is above max_upgrades ({self.max_upgrades})"
            )
        object.__setattr__(self, "agents", checked_agents(self.agents))

    def _check_money(self) -> None:
        if (self.budget is None) == (self.spend is None):
            raise InputError("give exactly one of budget, a number of upgrades, and spend, money")
        if not (isinstance(self.effort, Real) and 0 <= self.effort < math.inf):
            raise InputError(f"effort must be a finite number >= 0, not {self.effort!r}")
        if self.spend is None and (self.max_spend is not None or self.effort != 1):
            raise InputError("max_spend and effort are for a budget in money: give spend")
        for name in ("spend", "max_spend"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked_amount(name, getattr(self, name)))

    @property
    def is_priced(self) -> bool:
        """Whether the budget is money."""
        return self.spend is not None

    @property
    def limit(self) -> int:
        """The budget as a whole number: of upgrades, or of units of money."""
        return units_of(self.spend or 0) if self.budget is None else self.budget

    def of(self, agents: pa.Array) -> AgentTerms:
        """The terms of these agents, given in order of name."""
        own = rows_for(self.agents, agents)
        penalty = encode_text(own["penalty"].fill_null(self.penalty))
        table = pa.table(
            {
                "weight": own["weight"].fill_null(1.0),
                "penalty": penalty,
                "min_upgrades": own["min_upgrades"].fill_null(self.min_upgrades),
                "max_upgrades": own["max_upgrades"].fill_null(self.max_upgrades),
            }
        )
        if self.is_priced:
            given = own["max_spend"] if "max_spend" in own.schema.names else pa.nulls(len(own))
            most = floats(given.cast(pa.float64()).fill_null(self.max_spend))
            rounded = pa.array(to_amounts(to_units(most)), mask=np.isnan(most))
            table = table.append_column("max_spend", rounded)
        return AgentTerms(
            table,
            WeightedPenalties(floats(table["weight"]), *parse_penalties(penalty)),
            table["min_upgrades"].to_numpy(),
            table["max_upgrades"].fill_null(MAX_COUNT).to_numpy(),
        )

    def record(self) -> TermsRecord:
        """The terms, for a summary."""
        record = TermsRecord(
            objective=self.objective,
            penalty=self.penalty,
            min_upgrades=self.min_upgrades,
            max_upgrades=self.max_upgrades,
            listed_agents=len(self.agents),
        )
        if self.is_priced:
            record["max_spend"], record["effort"] = self.max_spend, float(self.effort)
        if self.has_locks:
            record["has_locks"] = True
        return record


def checked_agents(given: pa.Table | None) -> pa.Table:
    """The agents' own values, in order of name: all of `AGENT_SCHEMA`, and any `max_spend`."""
    if given is None:
        return AGENT_SCHEMA.empty_table()
    columns = {}
    schema = PRICED_AGENT_SCHEMA if "max_spend" in given.schema.names else AGENT_SCHEMA
    for name, kind in zip(schema.names, schema.types, strict=True):
        try:
            present = name in given.schema.names
            columns[name] = given[name].cast(kind) if present else pa.nulls(len(given), kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(f"the agents' {name} cannot be read: {error}") from None
    table = pa.table(columns, metadata=given.schema.metadata).sort_by("agent").combine_chunks()
    names = table["agent"]
    if names.null_count:
        raise InputError("every row of the agents' values needs an agent")
    if (twice := pc.index(pc.equal(names[1:], names[:-1]), True).as_py()) >= 0:
        raise InputError(f"agent {names[twice].as_py()!r} is listed twice")
    largest = {"weight": np.finfo(float).max, "min_upgrades": MAX_COUNT, "max_upgrades": MAX_COUNT}
    largest |= {"max_spend": MAX_AMOUNT} if "max_spend" in columns else {}
    for name, limit in largest.items():
        values = floats(table[name].fill_null(0))
        if (bad := ~((values >= 0) & (values <= limit))).any():
            row = table.slice(int(bad.argmax()), 1).to_pylist()[0]
            raise InputError(
                f"agent {row['agent']!r}: {name} is {row[name]}; expected a finite number >= 0"
            )
    specs = table["penalty"].drop_null()
    parse_penalties(encode_text(specs.filter(~is_plain_threshold(specs))))
    return table
