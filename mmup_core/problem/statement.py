"""`Problem`: the one value that says what a plan is asked to do.

The command, the transforms and `solve` each make one from their arguments, and pass it down whole.
A summary records it, and `Problem.from_summary` gives it back.
"""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, encode_text, floats, rows_for
from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.penalties.kinds import is_plain_threshold, parse_penalties, parse_penalty
from mmup_core.penalties.weighted import WeightedPenalties
from mmup_core.problem.agent_rows import text_column
from mmup_core.problem.coerce import checked_count
from mmup_core.problem.money import UNITS, to_amounts, to_units, units_of
from mmup_core.problem.operation import Operation
from mmup_core.problem.regions import OF_A_COUNT, OF_MONEY, checked_regions
from mmup_core.problem.settings import (
    AMOUNT,
    COUNT,
    LEAST,
    MONEY_COLUMNS,
    OPTIONS,
    SETTINGS,
    TARGET,
    Range,
    Setting,
    Settings,
    is_priced_run,
    recorded_settings,
    site_settings,
)
from mmup_core.wording import quoted

_FLAGS = {"has_locks": 2, "has_sources": 3}
"""The side files whose rows travel with the links, and the first format that has each."""


def column_type(setting: Setting) -> pa.DataType:
    """The type of a setting's column in a table of agents."""
    if not isinstance(setting.values, Range):
        return TEXT
    return pa.int64() if setting.values.is_whole else pa.float64()


def agent_schema(columns: Collection[str] = ()) -> pa.Schema:
    """The columns of the agents file that a count reads, and any others among `columns`."""
    for_a_count, for_this = (
        {setting.name: column_type(setting) for setting in site_settings(wanted)}
        for wanted in ((), columns)
    )
    region = {"region": TEXT} if "region" in columns else {}
    return pa.schema({"agent": TEXT, **for_a_count, "matroid": TEXT, **for_this, **region})


@dataclass(frozen=True)
class AgentTerms:
    """The terms of each agent in a batch, with every default filled in.

    Attributes:
        table: `weight`, `penalty`, the bounds and any `region`, as the output shows them.
        penalties: The weights and penalties, ready to apply.
        minimum: The least number of upgrades, beside those that are locked in.
        maximum: The most, likewise. It is below 0 where the locks alone exceed the bound.
        promised_spend: The price of the upgrades that are locked in, in units.
        region: The row of its region in `Problem.regions`, or -1 if it is in none of those.
        problem: The problem that these are the terms of.
    """

    table: pa.Table
    penalties: WeightedPenalties
    minimum: Ints
    maximum: Ints
    promised_spend: Ints
    region: Ints
    problem: "Problem"

    def max_spend(self) -> Ints:
        """With a budget in money, the most for each agent beside its promises, in units."""
        most = floats(self.table["max_spend"].fill_null(AMOUNT.most))
        return to_units(most) - self.promised_spend


@dataclass(frozen=True, eq=False)
class Problem(Settings):
    """The checked settings of a plan, with the values of single agents.

    Attributes:
        agents: Values of single agents, in any of the columns of `agent_schema`. A null, or an
            agent that is not listed, takes the value for all.
        has_locks: Whether locks were given, even if none, so that `plan` has the column `locked`.
            The locks themselves travel with the rows of their links.
        operation: Which columns said how the networks are operated.
        has_sources: Whether sources were given. They too travel with the links.
        regions: The limits of regions, if any were given, as `checked_regions` returns them.

    Raises:
        InputError: A value is out of range, or the settings contradict each other.
    """

    agents: pa.Table = None
    has_locks: bool = False
    operation: Operation = field(default_factory=Operation)
    has_sources: bool = False
    regions: pa.Table | None = None

    def __post_init__(self) -> None:
        if self.payback is not None and self.budget is not None:
            raise InputError("a payback is about money: leave out budget; spend may set a ceiling")
        if (
            self.target is not None
            and self.payback is None
            and LEAST not in (self.budget, self.spend)
        ):
            raise InputError(
                "a target asks for the least budget that reaches it: give 'least' as the budget, "
                "for a number of upgrades, or as the spend, for money"
            )
        if self.is_priced == (self.budget is not None):
            raise InputError("give exactly one of budget, a number of upgrades, and spend, money")
        for name, setting in SETTINGS.items():
            if getattr(self, name) is not None or setting.default is not None:
                object.__setattr__(self, name, checked_value(setting, getattr(self, name)))
        for_money = {s.name: s.default for s in OPTIONS if s.needs_money}
        if not self.is_priced and any(getattr(self, n) != unset for n, unset in for_money.items()):
            raise InputError(f"{' and '.join(for_money)} are for a budget in money: give spend")
        if self.max_upgrades is not None and self.min_upgrades > self.max_upgrades:
            raise InputError(
                f"min_upgrades ({self.min_upgrades}) is above max_upgrades ({self.max_upgrades})"
            )
        object.__setattr__(self, "agents", checked_agents(self.agents))
        if self.regions is not None:
            object.__setattr__(self, "regions", checked_regions(self.regions))
            self._check_kind_of_limits(self.regions)
        if self.payback is not None:
            self._check_payback()
        if self.target is None and LEAST in (self.budget, self.spend):
            raise InputError("the least budget needs a target to reach, such as 5%")

    def _check_kind_of_limits(self, regions: pa.Table) -> None:
        """No region may have a limit that the budget would leave without effect."""
        ours, others = (OF_MONEY, OF_A_COUNT) if self.is_priced else (OF_A_COUNT, OF_MONEY)
        for name in others:
            if (row := pc.index(regions[name].is_valid(), True).as_py()) >= 0:
                budget = "money" if self.is_priced else "a count"
                raise InputError(
                    f"region {quoted(regions['region'][row].as_py())} has {name}, but with "
                    f"{budget} a region's limits are {' and '.join(ours)}"
                )

    def _check_payback(self) -> None:
        """A price can be set against a saving only if that is worth the same at any cost."""
        if self.target is not None:
            raise InputError("a target and a payback exclude each other: give only one")
        if not self.payback or self.payback < 1e-100:
            raise InputError(f"payback must be above 0, not {self.payback:g}")
        texts = [self.penalty, *self.agents["penalty"].drop_null().unique().to_pylist()]
        curved = [f"the penalty {t}" for t in texts if not parse_penalty(t).is_linear]
        if found := curved or ["the objective max"] * (self.objective != "sum"):
            raise InputError(
                f"a payback needs the objective sum and linear penalties, not {found[0]}; "
                "weights are fine, and a spend or a target works with any penalty"
            )

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any]) -> "Problem":
        """The problem among the arguments of a function, or the values of a command line.

        Every option must be there, so that no entry point can be left without a new one.
        """
        return cls(**{setting.name: given[setting.name] for setting in OPTIONS})

    def keywords(self) -> dict[str, Any]:
        """The settings, as the arguments of a transform."""
        return {setting.name: getattr(self, setting.name) for setting in OPTIONS}

    def with_side_files(self, given: Collection[str], **known: Any) -> "Problem":
        """The same, with the kinds of side file that are `given`, and the fields now `known`."""
        known |= {flag: flag.removeprefix("has_") in given for flag in _FLAGS}
        return replace(self, **known)

    @classmethod
    def from_summary(cls, summary: Mapping[str, Any]) -> "Problem":
        """The problem of a stored run, less its agents and regions, which are in its files."""
        given, is_priced = summary["settings"], is_priced_run(summary)
        recorded = recorded_settings(is_priced, summary["format_version"])
        values = {setting.name: given[setting.name] for setting in recorded}
        values["budget"] = summary.get("budget", "missing")
        if is_priced:
            values["spend"] = summary.get("spend_limit", "missing")
        if values.get("target") is not None:
            values["spend" if is_priced else "budget"] = LEAST
        flags = {name: given.get(name, False) for name in _FLAGS}
        return cls(**values, **flags, operation=Operation.among(given))

    def to_summary(self) -> dict[str, Any]:
        """What a summary has of the problem, under `settings`."""
        settings = recorded_settings(self.is_priced, self.format_version)
        return (
            {setting.name: getattr(self, setting.name) for setting in settings}
            | {"listed_agents": len(self.agents)}
            | {name: True for name in _FLAGS if getattr(self, name)}
            | ({} if self.regions is None else {"has_regions": True})
            | self.operation.given()
        )

    @property
    def is_priced(self) -> bool:
        """Whether the budget is money."""
        return self.spend is not None or self.payback is not None

    @property
    def budget_columns(self) -> frozenset[str]:
        """The columns of the links and of the agents file that only this kind of budget reads."""
        of_money = MONEY_COLUMNS if self.is_priced else frozenset()
        return of_money if self.regions is None else of_money | {"region"}

    @property
    def limit(self) -> int:
        """The budget in upgrades or in units of money. Without one, the most that there can be."""
        if self.is_priced:
            return units_of(self.spend if isinstance(self.spend, float) else AMOUNT.most)
        return self.budget if isinstance(self.budget, int) else int(COUNT.most)

    @property
    def format_version(self) -> int:
        """The oldest format of a run that can state this problem."""
        versions = [SETTINGS[name].format_version for name in self._in_use]
        versions += [version for name, version in _FLAGS.items() if getattr(self, name)]
        return max([3 if self.operation.given() or self.regions is not None else 1, *versions])

    def has_bound(self, *names: str) -> bool:
        """Whether any agent may have one of these bounds, given or implied by another limit."""
        return any((SETTINGS[n].implies or [n])[0] in names for n in self._in_use)

    @cached_property
    def _in_use(self) -> set[str]:
        """The settings that have any value but their default, for all agents or for one."""
        used = {name for name, s in SETTINGS.items() if getattr(self, name) != s.default}
        for setting in site_settings(self.budget_columns):
            if setting.name in self.agents.schema.names:
                some = self.agents[setting.name].drop_null().unique()[:2].to_pylist()
                used |= {setting.name for value in some if value != setting.default}
        return used

    def terms_of(self, agents: pa.Table, promised: Ints, promised_spend: Ints) -> AgentTerms:
        """The terms of some agents.

        Args:
            agents: Their `agent`, in order of name, their numbers of `edges` and `nodes`, and any
                `region` that their links name.
            promised: How many upgrades each has that are locked in.
            promised_spend: The price of those, in units.
        """
        listed = rows_for(self.agents, combine_chunks(agents["agent"]))
        settings, terms = site_settings(self.budget_columns), {}
        for setting in settings:
            name, unlisted = setting.name, pa.nulls(len(listed), column_type(setting))
            values = listed[name] if name in listed.schema.names else unlisted
            terms[name] = values.fill_null(getattr(self, name))
        for name, (bound, rule) in ((s.name, s.implies) for s in settings if s.implies):
            implied = rule(*map(floats, (terms.pop(name), agents["edges"], agents["nodes"])))
            implied = pa.array(implied, terms[bound].type, from_pandas=True)
            tighter = pc.max_element_wise if bound == "min_upgrades" else pc.min_element_wise
            terms[bound] = tighter(terms[bound], implied)
        penalty = terms["penalty"] = encode_text(terms["penalty"])
        if "max_spend" in terms:
            most = floats(terms["max_spend"])
            terms["max_spend"] = pa.array(to_amounts(to_units(most)), mask=np.isnan(most))
        region = np.full(len(listed), -1)
        if self.regions is not None:
            own, of_links = (text_column(rows, "region").cast(TEXT) for rows in (listed, agents))
            terms["region"] = pc.coalesce(own, of_links)
            region = pc.index_in(terms["region"], self.regions["region"]).fill_null(-1).to_numpy()
        table = pa.table(terms)
        return AgentTerms(
            table,
            WeightedPenalties(floats(table["weight"]), *parse_penalties(penalty)),
            np.maximum(table["min_upgrades"].to_numpy() - promised, 0),
            table["max_upgrades"].fill_null(COUNT.most).to_numpy() - promised,
            promised_spend,
            region,
            self,
        )


def checked_value(setting: Setting, value: Any) -> Any:
    """A caller's value of a setting, in the setting's own type. Money is rounded to whole units."""
    name, values = setting.name, setting.values
    if isinstance(value, str) and setting.role == "budget" and value == LEAST:
        return value
    if isinstance(value, str) and values is TARGET:
        if not (found := re.fullmatch(r"([\d.]+(?:[eE][+-]?\d{1,3})?) ?(%?)", value, re.ASCII)):
            raise InputError(f"{name} must be {TARGET.words}, not {value!r}")
        with suppress(ValueError):
            if not found[2]:
                value = float(value)
            elif float(found[1]) <= 100:
                return f"{found[1]}%"
    if values is None:
        if not isinstance(value, str):
            raise InputError(f"{name} must be a text such as 'power:2', not {value!r}")
        parse_penalty(value)
        return value
    if not isinstance(values, Range):
        if value not in values:
            raise InputError(f"the {name} must be {' or '.join(values)}, not {value!r}")
        return value
    if values.is_whole:
        checked_count(name, value)
    number: Any = value.item() if isinstance(value, np.generic) else value
    is_money = values is AMOUNT
    is_number = isinstance(value, Real | Decimal) and not (is_money and isinstance(value, bool))
    if not (is_number and number == number and 0 <= number <= values.most):
        raise InputError(f"{name} must be {values.words}, not {value!r}")
    if values.is_whole:
        return int(number)
    return units_of(float(number)) / UNITS if is_money else float(number)


def checked_agents(given: pa.Table | None) -> pa.Table:
    """The values of single agents, checked, in order of name.

    The result has every column that a count reads, and those others that `given` has.
    """
    if given is None:
        return agent_schema().empty_table()
    present, columns = given.schema.names, {}
    schema = agent_schema(present)
    for name, kind in zip(schema.names, schema.types, strict=True):
        try:
            columns[name] = (given[name] if name in present else pa.nulls(len(given))).cast(kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(f"the agents' {name} cannot be read: {error}") from None
    table = pa.table(columns, metadata=given.schema.metadata).sort_by("agent").combine_chunks()
    names = table["agent"]
    if names.null_count:
        raise InputError("every row of the agents' values needs an agent")
    if (twice := pc.index(pc.equal(names[1:], names[:-1]), True).as_py()) >= 0:
        raise InputError(f"agent {names[twice].as_py()!r} is listed twice")
    for setting in site_settings(present):
        if isinstance(setting.values, Range):
            values = table[setting.name].fill_null(0).to_numpy()
            if (bad := np.flatnonzero(~((values >= 0) & (values <= setting.values.most)))).size:
                fault = f"{setting.name} is {values[bad[0]]}; expected {setting.values.words}"
                raise InputError(f"agent {names[bad[0]].as_py()!r}: {fault}")
    specs = table["penalty"].drop_null()
    parse_penalties(encode_text(specs.filter(~is_plain_threshold(specs))))
    return table
