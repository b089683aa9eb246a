"""Make the sample inventory: real networks from TopoHub, with modelled latencies and prices.

Run `make sample`. The model is explained in docs/reference/sample.md.
"""

import argparse
import csv
import json
import random
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

SEED = 1

# Costs are one-way latencies in microseconds.
EQUIPMENT_US = 5
FIBRE_US_PER_KM = 4.9
FIBRE_DETOUR = (1.2, 2.0)
HOLLOW_CORE_US_PER_KM = 3.4
HOLLOW_CORE_DETOUR = (1.0, 1.2)
UPGRADABLE_KM = (1, 3000)
BLOCKED_SHARE = 0.1

# Prices are in euros. The rate stands for the terrain, from ducts in open country to rock and town.
EQUIPMENT_EUR = 40_000
WORKS_EUR_PER_KM = (5_000, 25_000)
QUOTED_TO_EUR = 100

WEIGHTS = (1, 1, 1, 2, 2, 3)
MIN_UPGRADES = {"sndlib-germany50": 2, "sndlib-polska": 1, "zoo-Abilene": 1, "zoo-Geant2012": 1}
MAX_UPGRADES = {"caida-AS3356": 2, "caida-AS7018": 2, "zoo-Aarnet": 1, "zoo-Arpanet19728": 0}

# TopoHub's folders, and how the names of their agents begin.
COLLECTIONS = {"caida/2024-08": "caida-AS", "sndlib": "sndlib-", "topozoo": "zoo-"}

# The nodes of these networks are placed on a drawing, not on a map, so their lengths mean nothing.
DRAWINGS = {
    *("sndlib-atlanta", "sndlib-di-yuan", "sndlib-france", "sndlib-giul39", "sndlib-india35"),
    *("sndlib-newyork", "sndlib-norway", "sndlib-pioro40", "sndlib-sun", "sndlib-ta1"),
    *("sndlib-ta2", "sndlib-zib54"),
}

# GeoParquet that names no coordinate system is in longitude and latitude.
GEOPARQUET = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": ["LineString"]}},
}
SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("agent", "edge_id", "source", "target")]
    + [(name, pa.float64()) for name in ("default_cost", "upgraded_cost", "price")]
    + [("geometry", pa.binary())],
    metadata={"geo": json.dumps(GEOPARQUET)},
)

Record = dict[str, Any]


def networks() -> Iterator[tuple[str, Record]]:
    """Yield each agent's name and its network in node-link form, ordered by name."""
    for folder, prefix in COLLECTIONS.items():
        for file in sorted((files("topohub") / f"data/{folder}").iterdir(), key=lambda f: f.name):
            agent = prefix + file.name.removesuffix(".json")
            if file.name.endswith(".json") and agent not in DRAWINGS:
                yield agent, json.loads(file.read_bytes())


def place_name(node: Record) -> str:
    """Return a node's name, or its coordinates if it has none."""
    name = str(node.get("name")).strip()
    if name not in ("", "None"):
        return name
    east, north = node["pos"]
    return f"{abs(north):.1f}{'S' if north < 0 else 'N'} {abs(east):.1f}{'W' if east < 0 else 'E'}"


def node_names(nodes: list[Record]) -> dict[int | str, str]:
    """Map node ids to place names, numbered where a network uses a name more than once."""
    places = [place_name(node) for node in nodes]
    uses = Counter(places)
    seen: Counter[str] = Counter()
    names = {}
    for node, place in zip(nodes, places, strict=True):
        seen[place] += 1
        names[node["id"]] = place if uses[place] == 1 else f"{place} #{seen[place]}"
    return names


def latencies(km: float, rng: random.Random) -> tuple[int, int | None]:
    """Model a link's latency today, and after an upgrade if it can have one."""
    today = round(EQUIPMENT_US + km * rng.uniform(*FIBRE_DETOUR) * FIBRE_US_PER_KM)
    upgraded = round(EQUIPMENT_US + km * rng.uniform(*HOLLOW_CORE_DETOUR) * HOLLOW_CORE_US_PER_KM)
    blocked = rng.random() < BLOCKED_SHARE
    shortest, longest = UPGRADABLE_KM
    return today, upgraded if shortest <= km <= longest and not blocked else None


def price(km: float, rng: random.Random) -> int:
    """Model what a link's upgrade costs to make, rounded as a quote would be."""
    euros = EQUIPMENT_EUR + km * rng.uniform(*WORKS_EUR_PER_KM)
    return QUOTED_TO_EUR * round(euros / QUOTED_TO_EUR)


def straight_line(start: list[float], end: list[float]) -> bytes:
    """Return the WKB of a line between two points: little-endian, a LineString, of two points."""
    return struct.pack("<BII4d", 1, 2, 2, *start, *end)


def edge_rows(agent: str, network: Record) -> Iterator[Record]:
    """Yield one row for each link of a network."""
    # Each model has its own random stream, so that a change to one leaves the other's values be.
    cost_rng, price_rng = (random.Random(f"{SEED} {name} {agent}") for name in ("costs", "prices"))
    names = node_names(network["nodes"])
    places = {node["id"]: node["pos"] for node in network["nodes"]}
    for number, link in enumerate(network["edges"], start=1):
        ends = names[link["source"]], names[link["target"]]
        today, upgraded = latencies(link["dist"], cost_rng)
        quote = None if upgraded is None else price(link["dist"], price_rng)
        line = straight_line(places[link["source"]], places[link["target"]])
        row = agent, f"L{number:04}", *ends, today, upgraded, quote, line
        yield dict(zip(SCHEMA.names, row, strict=True))


def write_agents(agents: Iterable[str], path: Path) -> None:
    """Write each agent's modelled weight and bounds."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["agent", "weight", "min_upgrades", "max_upgrades"])
        for agent in agents:
            # Only `random()` is promised to give the same values in every Python version.
            draw = random.Random(f"{SEED} weight {agent}").random()
            weight = WEIGHTS[int(draw * len(WEIGHTS))]
            writer.writerow([agent, weight, MIN_UPGRADES.get(agent), MAX_UPGRADES.get(agent)])


def main() -> None:
    """Write edges.parquet and agents.csv."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "sample")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)

    inventory = dict(networks())
    rows = [row for agent, network in inventory.items() for row in edge_rows(agent, network)]
    pq.write_table(pa.Table.from_pylist(rows, SCHEMA), folder / "edges.parquet", compression="zstd")
    write_agents(inventory, folder / "agents.csv")
    print(f"Wrote {len(inventory):,} networks with {len(rows):,} links to {folder}")


if __name__ == "__main__":
    main()
