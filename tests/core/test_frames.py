"""Columns and empty cells as NumPy, pandas, Polars and Arrow hand them over."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mmup_core import (
    Agent,
    Graphic,
    InputError,
    Linear,
    Partition,
    Transversal,
    Uniform,
    solve,
    upgrade_curve,
)

DEFAULT, UPGRADED = [4, 6, 9], [3, None, 1]
VECTORS = {"x": [1, 2, 0], "y": [2, 4, 1], "z": [0, 0, 0]}


@pytest.mark.parametrize(
    "upgraded",
    [np.ma.array([3, 0, 1], mask=[0, 1, 0]), [3, pd.NA, 1], pd.array(UPGRADED), pa.array(UPGRADED)],
)
def test_an_empty_cost_cannot_be_upgraded(upgraded):
    assert upgrade_curve(Uniform(3, 2), DEFAULT, upgraded).costs.tolist() == [10, 5, 4]


@pytest.mark.parametrize(
    ("matroid", "costs"),
    [
        *((Linear(frame(VECTORS)), [13, 5, 4]) for frame in (pd.DataFrame, pl.DataFrame, pa.table)),
        (Linear(pa.array([[1, 2], [2, 4], [0, 1]])), [13, 5, 4]),
        (Partition(pa.array("xxy"), pa.array([1, 1, 1])), [13, 5, 4]),
        (Partition(pd.Series([2, 2, 1]), pd.Series([1.0, 1.0, 0.0])), [4, 3]),
        (Partition("xxy", pd.Series({"y": 0, "x": 2})), [10, 9]),
        (Partition("xyz", pd.Series({"z": 0, "y": 1, "x": 1})), [10, 9]),
    ],
)
def test_matroids_from_frames(matroid, costs):
    assert upgrade_curve(matroid, DEFAULT, UPGRADED).costs.tolist() == costs


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Graphic, (np.array([0, np.nan]), [1, 2]), "element 1: source is missing"),
        (Graphic, ("ab", pd.array([None, 1])), "element 0: target is missing"),
        (Partition, (pd.Series([1, None]), 1), "element 1: group is missing"),
        (Transversal, ([[1, 2], [], [None]],), "element 2: a slot is missing"),
        (Graphic, (3, 4), "source must hold one value for each element"),
        (upgrade_curve, (nx.path_graph(3), DEFAULT, UPGRADED), "expected a matroid"),
    ],
)
def test_what_is_missing_is_refused(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        kind(*arguments)


def test_solve_takes_nullable_columns():
    links = pd.DataFrame({"source": [*"abc"], "target": [*"bca"], "default_cost": DEFAULT})
    ring = nx.from_pandas_edgelist(links.assign(upgraded_cost=pd.array(UPGRADED)), edge_attr=True)
    rack = Agent(Uniform(3, 2), DEFAULT, UPGRADED, pa.array("xyz"))
    most = pd.Series({"ring": None, "rack": 1}, dtype="Int64")
    plan = solve({"ring": ring, "rack": rack}, 9, max_upgrades=most)
    assert (plan.costs, plan.basis("rack")) == ({"ring": 4, "rack": 5}, ["x", "z"])
