"""Seeded inventories for the benchmarks.

A site is a path through all its nodes, so that it is connected, plus random chords. It has no
parallel links and no self-loops, which some peers mishandle. Each row is a function of the seed and
of its number alone, so a file is made without the others, and every layout holds the same rows.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray


@dataclass(frozen=True)
class Inventory:
    """Sites of one size, each with its own links and costs. The defaults are the standard ones.

    `edges` runs from `nodes - 1`, a path, to every pair, a complete graph. Default costs are
    uniform in [1, 1000), and an upgrade leaves 10% to 90% of them. Inventories with different
    values of `prefix` can share a folder. With `prices`, an upgrade has a whole price that is
    uniform from the first to the second.
    """

    sites: int = 10_000
    nodes: int = 250
    edges: int = 1_000
    seed: int = 0
    prefix: str = "site"
    prices: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if self.sites < 1 or self.nodes < 2:
            raise ValueError("an inventory needs at least one site of at least two nodes")
        if not self.nodes - 1 <= self.edges <= self._pairs:
            raise ValueError(
                f"{self.nodes} nodes take {self.nodes - 1} to {self._pairs} edges, not {self.edges}"
            )

    def table(self) -> pa.Table:
        """Make all the rows in memory, site after site."""
        return self._rows(np.arange(self.sites * self.edges))

    def write(
        self, folder: Path, sites_per_file: int = 1_000, shuffled: bool = False
    ) -> list[Path]:
        """Write Parquet files, with one file's rows in memory at a time, and return their paths.

        With `shuffled`, rows are dealt to as many files like cards, then shuffled within each.
        """
        total, per_file = self.sites * self.edges, sites_per_file * self.edges
        starts = range(0, total, per_file)
        rng = np.random.default_rng(self.seed)
        folder.mkdir(parents=True, exist_ok=True)
        paths = []
        for number, start in enumerate(starts):
            if shuffled:
                rows = rng.permutation(np.arange(number, total, len(starts)))
            else:
                rows = np.arange(start, min(start + per_file, total))
            paths.append(folder / f"{self.prefix}-{number:05}.parquet")
            pq.write_table(self._rows(rows), paths[-1])
        return paths

    def _rows(self, rows: NDArray[np.int64]) -> pa.Table:
        site, position = np.divmod(rows, self.edges)
        source, target = self._ends(self._edge_order[position], self._uniform(rows, 0))
        default_cost = 1 + 999 * self._uniform(rows, 1)
        table = pa.table(
            {
                "agent": self._site_names.take(site),
                "source": self._node_names.take(source),
                "target": self._node_names.take(target),
                "default_cost": default_cost,
                "upgraded_cost": default_cost * (0.1 + 0.8 * self._uniform(rows, 2)),
            }
        )
        if self.prices is None:
            return table
        least, most = self.prices
        price = least + np.floor((most - least + 1) * self._uniform(rows, 3))
        return table.append_column("price", pa.array(price))

    def _ends(
        self, edge: NDArray[np.int64], draw: NDArray[np.float64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        # Node pairs are numbered around a ring, nearest first, so the first of them form the path.
        # Each chord draws from a range of the other pairs that is its own, so no two are equal.
        path = self.nodes - 1
        width = (self._pairs - path) // max(self.edges - path, 1)
        chord = path + (edge - path) * width + (draw * width).astype(np.int64)
        skipped, source = np.divmod(np.where(edge < path, edge, chord), self.nodes)
        return source, (source + skipped + 1) % self.nodes

    def _uniform(self, rows: NDArray[np.int64], stream: int) -> NDArray[np.float64]:
        # SplitMix64 (Steele, Lea and Flood, 2014), which can jump to any place in its sequence.
        key = np.random.SeedSequence([self.seed, stream]).generate_state(1, np.uint64)
        bits = rows.astype(np.uint64) * 0x9E3779B97F4A7C15 + key
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB
        return ((bits ^ (bits >> 31)) >> 11) / 2.0**53

    @property
    def _pairs(self) -> int:
        return self.nodes * (self.nodes - 1) // 2

    @cached_property
    def _edge_order(self) -> NDArray[np.int64]:
        # Listing the path first would give every solver a kinder memory layout than real data.
        return np.random.default_rng(self.seed).permutation(self.edges)

    @cached_property
    def _site_names(self) -> pa.Array:
        return _names(self.prefix, self.sites)

    @cached_property
    def _node_names(self) -> pa.Array:
        return _names("node", self.nodes)


def standard_site(seed: int = 0) -> pa.Table:
    """Make one site of 250 named nodes and 1,000 edges."""
    return Inventory(sites=1, seed=seed).table()


def _names(prefix: str, count: int) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(np.arange(count)).cast(pa.string()), "-")
