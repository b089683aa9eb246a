"""The links of a batch of graphs as integer codes, and the ways to say where one came from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import codes_of, dense_ranks, encode_together
from mmup_core.columnar.ragged import Ints, owners
from mmup_core.problem.agent_rows import FILE, AgentRows, text_column


@dataclass(frozen=True)
class RowsWithFiles:
    """Any agents' rows, with the file that each came from, if that is known."""

    batch: AgentRows

    @cached_property
    def sizes(self) -> Ints:
        """How many rows each agent has."""
        return np.diff(self.batch.offsets)

    @cached_property
    def agent(self) -> Ints:
        """Each row's agent."""
        return owners(self.sizes)

    @cached_property
    def _files(self) -> tuple[Ints, pa.Array]:
        ranks, paths = dense_ranks(text_column(self.batch.rows, FILE))
        return ranks + 1, pa.concat_arrays([pa.nulls(1, paths.type), paths])

    @property
    def file(self) -> Ints:
        """Each row's place in `paths`."""
        return self._files[0]

    @property
    def paths(self) -> pa.Array:
        """A null, for rows from no file, and then the files in order."""
        return self._files[1]

    def first_files(self, agents: Ints) -> pa.Array:
        """The first by name of each of these agents' files."""
        if not len(agents):
            return pa.nulls(0)
        starts = np.minimum(self.batch.offsets[:-1], len(self.file) - 1)
        return self.paths.take(np.minimum.reduceat(self.file, starts)[agents])


@dataclass(frozen=True)
class CodedLinks(RowsWithFiles):
    """Graphs' rows, whose two ends are places in one array of distinct `nodes`."""

    source: Ints
    target: Ints
    nodes: pa.Array

    @classmethod
    def of(cls, batch: AgentRows) -> "CodedLinks":
        """The links of some graphs."""
        ends = encode_together(batch.rows["source"], batch.rows["target"])
        source, target = codes_of(ends).reshape(2, -1)
        return cls(batch, source, target, ends.dictionary)

    def examples(self, rows: Ints) -> dict[str, pa.Array]:
        """The ends and the file of some links, as the example of a doubt."""
        return {
            "name": self.nodes.take(self.source[rows]),
            "other_name": self.nodes.take(self.target[rows]),
            "file": self.paths.take(self.file[rows]),
        }
