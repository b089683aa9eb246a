"""How a network is operated: its links in service, its switches, its assets and its sources.

The user names the columns that say so, in an `Operation`. Checked rows have the columns below in
their place, and `curves/operated.py` says what those mean for a plan.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import (
    TEXT,
    codes_of,
    encode_text,
    encode_together,
    floats,
    with_nulls,
)
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.locks import DONE, IN

STATE = "_state"
"""A link's state, as the sum of any of these two flags."""
IN_SERVICE, SWITCHABLE = 1, 2
ASSET = "_asset"
"""The name of the link of which a row is one possible upgrade. A null stands by itself."""
SUPPLY = "_supply"
"""Which ends of a link are sources: 1 for its `source`, 2 for its `target`, and 3 for both."""
UNLISTED = {"in_service": "_unlisted_in_service", "switchable": "_unlisted_switchable"}
"""For an option that lists values, the column that has each row's value if it is none of those."""
ONLY_NETWORKS = "in_service, switchable, asset and sources are only for networks (graphic matroids)"

_YES, _NO = ("true", "1", "yes", "on"), ("false", "0", "no", "off")


class Condition(NamedTuple):
    """An option such as `status=Open`: a column, and the values in it that mean yes, if any."""

    column: str
    values: tuple[str, ...]

    @classmethod
    def of(cls, option: str, text: str) -> "Condition":
        """The condition that a user wrote."""
        column, equals, listed = (part.strip() for part in text.partition("="))
        values = tuple(value.strip() for value in listed.split(",")) if equals else ()
        if not column or "" in values:
            raise InputError(f"{option} must be COLUMN or COLUMN=VALUE,..., not {text!r}")
        return cls(column, values)

    def answers(self, cells: pa.DictionaryArray) -> tuple[Bools, Bools]:
        """Which cells mean yes, and which mean neither yes nor no."""

        def is_among(words: tuple[str, ...]) -> Bools:
            found = pc.is_in(_folded(cells.dictionary), _folded(pa.array(words, TEXT)))
            return np.append(np.asarray(found), False).take(codes_of(cells))

        if self.values:
            return is_among(self.values), np.zeros(len(cells), np.bool_)
        return is_among(_YES), ~is_among(_YES + _NO)


def _folded(texts: pa.Array) -> pa.Array:
    """Texts in one spelling. A gap in a column of whole numbers has pandas write 1 as 1.0."""
    trimmed = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
    return pc.replace_substring_regex(trimmed, r"^(-?\d+)[.,]0+$", r"\1")


@dataclass(frozen=True)
class Operation:
    """The options that name columns, as `solve` describes them.

    Raises:
        InputError: One of them is malformed.
    """

    in_service: str | None = None
    switchable: str | None = None
    asset: str | None = None

    def __post_init__(self) -> None:
        for option, text in self.given().items():
            if not (isinstance(text, str) and text.strip()):
                raise InputError(f"{option} must name a column, not {text!r}")
        if self.switchable and not self.in_service:
            raise InputError("switchable goes with in_service, which says how the switches stand")
        self.conditions()

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "Operation":
        """The options among a function's arguments, a command line, or a summary's settings."""
        return cls(*(given.get(option.name) for option in fields(cls)))

    def given(self) -> dict[str, str]:
        """The options that were given, by name."""
        return {option: text for option, text in vars(self).items() if text is not None}

    def conditions(self) -> dict[str, Condition]:
        """`in_service` and `switchable`, where they name a column."""
        texts = {"in_service": self.in_service, "switchable": self.switchable}
        if self.switchable == "all":
            del texts["switchable"]
        return {option: Condition.of(option, text) for option, text in texts.items() if text}

    def columns(self) -> dict[str, str]:
        """The user's columns that are read, each with an option that names it."""
        named = {condition.column: option for option, condition in self.conditions().items()}
        return named | ({self.asset: "asset"} if self.asset else {})

    def states(self, cells: pa.Table, is_build: Bools) -> tuple[dict[str, pa.Array], list[Fault]]:
        """The column `STATE` and any `UNLISTED`, from the user's columns as text, and the faults.

        A new build is not in service yet, whatever its cells say, and they may say anything.
        """
        state = np.full(len(cells), SWITCHABLE * (self.switchable == "all"), np.int8)
        columns, faults = {}, []
        for option, condition in self.conditions().items():
            texts = encode_text(cells[condition.column])
            is_yes, is_unclear = condition.answers(texts)
            state += is_yes * np.int8(IN_SERVICE if option == "in_service" else SWITCHABLE)
            if condition.values:
                filled = encode_text(texts.cast(TEXT).fill_null("")) if texts.null_count else texts
                columns[UNLISTED[option]] = with_nulls(filled, is_yes)
            reason = (
                "expected true or false, 1 or 0, yes or no, or on or off (for other words, say "
                f"which mean yes, as in --{option.replace('_', '-')} {condition.column}=closed "
                f"for switches, or {condition.column}=open for pipes)"
            )
            faults.append(Fault(is_unclear & ~is_build, condition.column, reason))
        return (columns | {STATE: pa.array(state)} if self.in_service else {}), faults


def is_unusable(state: Ints, is_build: Bools) -> Bools:
    """Which links are out of service, and cannot be put into service."""
    return np.asarray((state == 0) & ~is_build)


def first_of_assets(batch: AgentRows) -> Ints:
    """For each row, the first row of its asset, which may be itself."""
    names = encode_text(batch.rows[ASSET])
    return first_with_code(codes_of(names).astype(np.int64), batch.offsets, len(names.dictionary))


@kernel
def first_with_code(codes: Ints, offsets: Ints, code_count: int) -> Ints:
    """For each row, the first of its agent that has the same code. The code -1 is no code."""
    first, seen_at = np.arange(len(codes)), np.full(code_count, -1)
    for agent in range(len(offsets) - 1):
        for row in range(offsets[agent], offsets[agent + 1]):
            if codes[row] >= 0:
                if seen_at[codes[row]] < offsets[agent]:
                    seen_at[codes[row]] = row
                first[row] = seen_at[codes[row]]
    return first


def asset_faults(batch: AgentRows) -> Iterator[Fault]:
    """The rule that an asset's rows describe one link. Every row of an asset at odds breaks it."""
    if ASSET not in batch.rows.schema.names:
        return
    first = first_of_assets(batch)
    if not len(later := np.flatnonzero(first != np.arange(len(first)))):
        return
    pairs = batch.rows.take(np.append(later, first[later]))
    ends = codes_of(encode_together(pairs["source"], pairs["target"])).reshape(2, -1)
    facts = [("source", "ends", ends.min(axis=0)), ("target", "ends", ends.max(axis=0))]
    facts.append(("default_cost", "default cost", default := floats(pairs["default_cost"])))
    if STATE in pairs.schema.names:
        state = pairs[STATE].fill_null(0).to_numpy()
        facts.insert(2, ("in_service", "state", (state & IN_SERVICE) * (default < np.inf)))
        facts.insert(3, ("switchable", "state", (state & SWITCHABLE) * (default < np.inf)))
    for column, what, values in facts:
        differs = values[: len(later)] != values[len(later) :]
        reason = f"expected the same {what} on every row of its asset, since they are one link"
        yield Fault(np.isin(first, first[later[differs]]), column, reason)


LOCKED_UNUSABLE = "expected out, since the link is out of service and not switchable"
RIVAL_LOCKS = "expected in or done on only one row of an asset, since its rows are alternatives"


def are_rival_locks(first: Ints, lock: Ints) -> Bools:
    """Which rows are locked `in` or `done`, as is another row of the same asset."""
    is_made = (lock == IN) | (lock == DONE)
    return np.asarray(is_made & (np.bincount(first[is_made], minlength=len(first))[first] > 1))
