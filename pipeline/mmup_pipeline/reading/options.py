"""The choices of how files are read, which `plan`, `watch` and `verify` all share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NotRequired, TypedDict, cast

import pyarrow as pa

from mmup_core.columnar.arrow import CODED_TEXT, TEXT
from mmup_core.errors import InputError
from mmup_core.matroids import KINDS
from mmup_core.problem.operation import ONLY_NETWORKS, Operation
from mmup_core.problem.statement import Problem
from mmup_pipeline.files.paths import AgentFrom
from mmup_pipeline.reading.numbers import MARKS, PLAIN, Style

COMMON = {"agent": CODED_TEXT, "default_cost": pa.float64(), "upgraded_cost": pa.float64()}
PRICE = {"price": pa.float64()}


def check_kind(kind: str) -> str:
    """The name of a kind of matroid, if there is such a kind."""
    if kind not in KINDS:
        raise InputError(f"the matroid must be one of {', '.join(KINDS)}, not {kind!r}")
    return kind


def columns_for(
    kinds: Sequence[str], budget_columns: Collection[str] = ()
) -> dict[str, pa.DataType]:
    """The columns that rows of these kinds of matroid may have."""
    of_kinds = {name: form for kind in kinds for name, form in KINDS[kind].columns.items()}
    return {**COMMON, **(PRICE if "price" in budget_columns else {}), "edge_id": TEXT, **of_kinds}


class ReadingRecord(TypedDict):
    """A run's inputs and `ReadOptions`, as its summary has them. A missing one had its default."""

    inputs: list[str]
    columns: dict[str, str]
    matroid: str
    agent_from_filename: bool
    decimal: NotRequired[str | None]
    agent_from_folder: NotRequired[bool]
    empty: NotRequired[list[str]]
    allow_worse: NotRequired[bool]
    sheet: NotRequired[str | list[str] | None]


@dataclass(frozen=True)
class ReadOptions:
    """Each option has the name of an argument of `ReadEdges`, which describes it."""

    columns: Mapping[str, str] = field(default_factory=dict)
    matroid: str = "graphic"
    agent_from_filename: bool = False
    decimal: str | None = None
    agent_from_folder: bool = False
    empty: Sequence[str] = ()
    allow_worse: bool = False
    sheet: str | Sequence[str] | None = None
    operation: Operation = field(default_factory=Operation)
    """The arguments `in_service`, `switchable` and `asset`. A summary has them from the problem."""
    budget_columns: frozenset[str] = frozenset()
    """The columns that are read only for some budgets, as `Problem.budget_columns` gives them."""
    uses_current_rules: bool = True
    """Off only to verify a run of the first release, which took dashes, accounting zeros, NaN,
    totals and ruled lines for bad rows, and a marker of an empty cell for a name."""
    is_old_run: bool = False
    """Set only to read again what a run of the first two releases read. They could choose a hidden
    sheet, did not look at formats or outside the table, and refused more locks of `done`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", dict(self.columns))
        texts = [self.empty] if isinstance(self.empty, str) else self.empty
        object.__setattr__(self, "empty", tuple(str(text).strip() for text in texts))
        if not isinstance(self.sheet, str | None):
            names = list(self.sheet)
            object.__setattr__(self, "sheet", names[0] if len(names) == 1 else names or None)
        check_kind(self.matroid)
        if self.operation.given() and self.matroid != "graphic":
            raise InputError(ONLY_NETWORKS)
        known = [*columns_for(list(KINDS), PRICE), "region"]
        if unknown := sorted(set(self.columns) - set(known)):
            raise InputError(f"there is no column {unknown[0]!r} to read; only {', '.join(known)}")
        sources = {
            "a column": "agent" in self.columns,
            "the file's name": self.agent_from_filename,
            "its folder": self.agent_from_folder,
        }
        if len(given := [source for source, is_given in sources.items() if is_given]) > 1:
            raise InputError(f"the agent cannot come both from {given[0]} and from {given[1]}")
        if self.decimal not in (None, *MARKS):
            raise InputError(f"the decimal mark must be point or comma, not {self.decimal!r}")

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """The options among a function's arguments, a command line, or a summary's settings."""
        names = (option.name for option in fields(cls))
        chosen = {name: given[name] for name in names if given.get(name) is not None}
        return cls(**chosen, operation=Operation.among(given))

    def under(self, problem: Problem) -> "ReadOptions":
        """These options, with the columns that a problem's budget and any regions need."""
        return replace(self, budget_columns=self.budget_columns | problem.budget_columns)

    def beside(self, regions: object) -> "ReadOptions":
        """These options, with the column `region` if a regions file is given."""
        wanted = set() if regions is None else {"region"}
        return replace(self, budget_columns=self.budget_columns | wanted)

    def record(self, inputs: Sequence[str]) -> ReadingRecord:
        """The options and the paths that were read with them, for a summary."""
        record = {n: value for n, value in vars(self).items() if n in ReadingRecord.__annotations__}
        return cast(ReadingRecord, {"inputs": list(inputs), **record, "empty": list(self.empty)})

    @property
    def sheets(self) -> tuple[str, ...]:
        """The sheets or layers that are named, whether `sheet` is one or several."""
        return (self.sheet,) if isinstance(self.sheet, str) else tuple(self.sheet or ())

    @property
    def agent_from(self) -> AgentFrom:
        """What names the agent of a file's rows, if not a column."""
        return (
            "filename" if self.agent_from_filename else "folder" if self.agent_from_folder else None
        )

    def style(self, found: Style = PLAIN) -> Style:
        """The style that a file was `found` to have, with what these options add to it."""
        return found._replace(empty=tuple(self.empty), uses_current_rules=self.uses_current_rules)
