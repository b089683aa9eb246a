"""What the divide and conquer asks of a matroid."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, Protocol

import pyarrow as pa

from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import Fault
from mmup_core.problem.agent_rows import AgentRows


class Minors(Protocol):
    """The open subproblems of the divide and conquer, each a contraction of the matroid.

    A subproblem is a span `start:end` of two arrays, `red` and `green`. Both spans are bases of
    its minor, in ascending order of cost.
    """

    def split(self, red: Ints, green: Ints, starts: Ints, middles: Ints, ends: Ints) -> Bools:
        """Halve each of the given subproblems, and say which places of `red` go right.

        Those are the elements that fit when `red[start:end]` is added greedily to
        `green[start:middle]`. The caller then moves them to `middle:end`, in order. From then on
        `start:middle` is the minor with them contracted, and `middle:end` is the minor with
        `green[start:middle]` contracted. A subproblem of one element is never split.

        Subproblems come from left to right, and what one has contracted is always its agent's
        `green[:start]` and `red[end:]`.
        """


class Matroid(ABC):
    """A matroid on the elements `0, 1, …, len(self) - 1`.

    A batch of agents is one matroid too, the direct sum of theirs, so one call serves them all.
    """

    columns: ClassVar[Mapping[str, pa.DataType]]
    """The input columns that this kind needs, beside the agent and the costs."""

    @classmethod
    @abstractmethod
    def from_batch(cls, batch: AgentRows) -> "Matroid":
        """The direct sum of the agents' matroids. Its elements are the batch's rows."""

    @classmethod
    def faults(cls, batch: AgentRows) -> Iterator[Fault]:
        """The rules between the rows of an agent, which `from_batch` may take for granted."""
        return iter(())

    @abstractmethod
    def __len__(self) -> int:
        """The number of elements."""

    @abstractmethod
    def greedy(self, order: Ints) -> Ints:
        """The elements of `order` that are independent of those before them, in that order."""

    @abstractmethod
    def minors(self, red: Ints, green: Ints, offsets: Ints) -> Minors:
        """The first subproblems, one to an agent, for two bases that share their `offsets`."""

    def confirm(self, enters: Ints, leaves: Ints, offsets: Ints) -> None:  # noqa: B027
        """Check the finished swaps, for a kind whose code comes from the user and may be wrong."""

    def node_counts(self) -> Ints | None:
        """How many nodes each agent has, for kinds that have nodes."""
        return None
