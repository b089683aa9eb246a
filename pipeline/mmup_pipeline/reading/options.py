"""The choices of how files are read, which `plan`, `watch` and `verify` all share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NotRequired, TypedDict, cast

from mmup_core.errors import InputError
from mmup_core.matroids import KINDS
from mmup_pipeline.reading.cells.numbers import MARKS
from mmup_pipeline.reading.row_checks import check_kind, columns_for


class OptionsRecord(TypedDict):
    """`ReadOptions`, as a summary records them. A run that lacks one had its default."""

    columns: dict[str, str]
    matroid: str
    agent_from_filename: bool
    decimal: NotRequired[str | None]


@dataclass(frozen=True)
class ReadOptions:
    """Each has the same name as an argument of `ReadEdges`, which describes it."""

    columns: Mapping[str, str] = field(default_factory=dict)
    matroid: str = "graphic"
    agent_from_filename: bool = False
    decimal: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", dict(self.columns))
        check_kind(self.matroid)
        known = columns_for(list(KINDS))
        if unknown := sorted(set(self.columns) - set(known)):
            raise InputError(f"there is no column {unknown[0]!r} to read; only {', '.join(known)}")
        if self.agent_from_filename and "agent" in self.columns:
            raise InputError("the agent cannot come both from a column and from the file's name")
        if self.decimal not in (None, *MARKS):
            raise InputError(f"the decimal mark must be point or comma, not {self.decimal!r}")

    @classmethod
    def among(cls, settings: Mapping[str, Any]) -> "ReadOptions":
        """The options among the values of a command line, or the settings of a summary."""
        return cls(**{own.name: settings[own.name] for own in fields(cls) if own.name in settings})

    def record(self) -> OptionsRecord:
        """The options, for a summary or as the arguments of `ReadEdges`."""
        return cast(OptionsRecord, dict(vars(self)))
