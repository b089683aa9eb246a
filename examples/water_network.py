"""Choose water mains to reline: `python examples/water_network.py --output out/water`.

The network is KY 10, a model of a real system in Kentucky, from the Research Database of Water
Distribution System Models (Jolly, Lothes, Bryson and Ormsbee, 2014), as WNTR ships it. Its layout,
its reservoirs, and its pipes' status, lengths, diameters and roughness are theirs. All else is our
own model:

- A pipe costs the head that it loses at 1 m/s, by Hazen and Williams. Pumps and valves lose none.
  The site's cost is the sum over all that is open, loops included. No flow is simulated, and
  nothing here says what a relining would do to a pressure.
- Relining raises the roughness coefficient to 140, for $100 a metre and $1 more for each mm across.

The script only writes the workbook that a utility would have. The rest is the command line. It
needs `pip install wntr six`, and mmup's extras `excel` and `report`.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

import wntr
import xlsxwriter

RELINED_ROUGHNESS = 140


def head_loss(pipe: Any, roughness: float) -> float:
    """In metres, at a speed of 1 m/s."""
    return float(round(6.815 * pipe.length / roughness**1.852 / pipe.diameter**1.167, 3))


def row_of(link: Any) -> dict[str, Any]:
    """A pipe, a pump or a valve, under the names that a utility might use."""
    points = [link.start_node.coordinates, *link.vertices, link.end_node.coordinates]
    row = {
        "asset": link.name,
        "kind": link.link_type,
        "status": str(link.initial_status),
        "source": link.start_node_name,
        "target": link.end_node_name,
        "loss_m": 0.0,
        "geometry": f"LINESTRING ({', '.join(f'{x} {y}' for x, y in points)})",
    }
    if link.link_type == "Pipe":
        row["length_m"], row["diameter_mm"] = round(link.length, 1), round(link.diameter * 1000)
        row["loss_m"] = head_loss(link, link.roughness)
        if link.roughness < RELINED_ROUGHNESS:
            row["relined_loss_m"] = head_loss(link, RELINED_ROUGHNESS)
            row["price"] = round(link.length * (100 + link.diameter * 1000))
    return row


def write_workbook(rows: list[dict[str, Any]], reservoirs: list[str], path: Path) -> None:
    """A sheet of mains, with a title above its header, and one of the site's sources."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet("Mains")
        sheet.write(0, 0, "Mains and their relining. Losses and prices are modelled.")
        for place, cells in enumerate([names, *(map(row.get, names) for row in rows)], 2):
            sheet.write_row(place, 0, cells)
        sheet = workbook.add_worksheet("Sources")
        for place, cells in enumerate([("agent", "node"), *((path.stem, r) for r in reservoirs)]):
            sheet.write_row(place, 0, cells)


def mmup(*arguments: object) -> None:
    """Show a command, and run it."""
    words = list(map(str, arguments))
    print(f"\n$ mmup {shlex.join(words)}", flush=True)
    subprocess.run([sys.executable, "-m", "mmup_pipeline", *words], check=True)


parser = argparse.ArgumentParser(description="Choose water mains to reline.")
parser.add_argument("--network", default="ky10", help="an EPANET file, or a network of WNTR's")
parser.add_argument("--spend", default=2_000_000, help="the budget, in dollars")
parser.add_argument("--output", type=Path, default=Path("out/water"))
options = parser.parse_args()

network = wntr.network.WaterNetworkModel(options.network)
mains = [row_of(link) for _, link in network.links()]
site, plans = Path(options.network).stem, options.output / "plans"
options.output.mkdir(parents=True, exist_ok=True)
write_workbook(mains, network.reservoir_name_list, inventory := options.output / f"{site}.xlsx")

names = "edge_id=asset", "default_cost=loss_m", "upgraded_cost=relined_loss_m"
reading = ["--agent-from-filename", *(f"--column={name}" for name in names)]
reading += ["--in-service", "status=Open,Active", "--sources", inventory]  # A valve is Active.
mmup("plan", inventory, *reading, "--spend", options.spend, "--verify", "--output", plans)
mmup("export", plans, "--output", options.output / "work-orders.xlsx")
mmup("report", plans, "--map", "--title", f"Relining {site}", "--unit", "m", "--currency", "$")
obvious = max((row for row in mains if "price" in row), key=lambda row: row["loss_m"])
mmup("explain", plans, "--agent", site, "--edge-id", obvious["asset"])
