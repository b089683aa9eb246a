"""An inventory for the page's tests: eight small networks, far apart on a map of one country."""

import json
from itertools import product

import numpy as np
import pyarrow as pa
import shapely

PLACES = {
    "Metz": (6.18, 49.12),
    "Lyon": (4.84, 45.76),
    "Zürich": (8.54, 47.37),
    "Orléans": (1.9, 47.9),
    "Brest": (-4.49, 48.39),
    "Bordeaux": (-0.58, 44.84),
    "Nice": (7.26, 43.7),
    "Azur": (-1.3, 43.4),
}
NODES = ("Depot", "Mill", "School", "Market", "Station", "Harbour", "Clinic", "Bridge", "Quarry")
SIDE_FILES = {
    "weights.csv": "agent,weight\nNice,3\nBrest,1.5\n",
    "closed.csv": "agent,max_upgrades\nLyon,0\n",
    "minimums.csv": "agent,min_upgrades\nAzur,2\nMetz,3\n",
    "locks.csv": "agent,edge_id,source,target,lock\n"
    "Metz,L1,,,out\nMetz,,Market,Depot,done\nMetz,L5,,,in\nNice,L7,,,out\n",
}
_GEO = {"columns": {"geometry": {"encoding": "WKB"}}}


def links():
    """Each town is a grid of nine nodes, about two kilometres wide. The first towns cost most."""
    random, rows = np.random.default_rng(0), []
    pairs = [(i, j) for i, j in product(range(9), repeat=2) if j - i == 3 or (j - i == 1 and j % 3)]
    for place, (town, centre) in enumerate(PLACES.items()):
        points = centre + 0.01 * (
            np.column_stack(np.divmod(range(9), 3)) + random.random((9, 2)) / 2
        )
        for number, ends in enumerate(pairs, 1):
            cost = float(random.integers(100, 160) - 9 * place)
            rows.append(
                {
                    "agent": town,
                    "edge_id": f"L{number}",
                    "source": NODES[ends[0]],
                    "target": NODES[ends[1]],
                    "default_cost": cost,
                    "upgraded_cost": float(round(cost * random.uniform(0.3, 0.8))),
                    "price": float(random.integers(10_000, 60_000) * 100),
                    "region": "north" if centre[1] > 47 else "south",
                    "closed": number not in (4, 6, 9, 11),
                    "geometry": shapely.to_wkb(shapely.linestrings(points[list(ends)])),
                }
            )
    return pa.Table.from_pylist(rows, metadata={"geo": json.dumps(_GEO)})
