"""Cut a power grid's losses, and check the plan by a power flow: `python examples/power_grid.py`.

The grids are published benchmarks, and none is an operator's own record. Their lines, switches,
transformers and loads are used as published:

- `mv_oberrhein` (20 kV) and `lv_schutterwald` (0.4 kV) come with pandapower, by the University of
  Kassel and Fraunhofer IEE, under the 3-clause BSD licence. It calls both generic networks.
- A code such as `1-MV-rural--0-sw` names a grid of SimBench, by the University of Kassel,
  TU Dortmund, RWTH Aachen and Fraunhofer IEE, under the Open Database License.

The costs, the choice of upgrades and their prices are our own model:

- A line costs the kilowatts that it loses in today's power flow. An upgrade cuts that in proportion
  to the resistance, as if the current stayed the same. Switching would move the currents, so no
  link is switchable.
- A line can be replaced with the thickest standard cable, or have a second one laid beside it.

It needs `pip install pandapower`, with `simbench` for those grids, and mmup's extra `report`.
"""

import argparse
import json
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandapower
import pandapower.networks
import pandas as pd

THICKEST_CABLE = {0.4: "NAYY 4x150 SE", 20: "NA2XS2Y 1x240 RM/25 12/20 kV"}
"""By the voltage in kV."""
EUROS_PER_KM = {"replace": 60_000, "double": 130_000}


def load_grid(name: str) -> Any:
    """A network of pandapower's, or else of SimBench's."""
    if hasattr(pandapower.networks, name):
        return getattr(pandapower.networks, name)()
    import simbench

    return simbench.get_simbench_net(name)


def is_closed(net: Any) -> pd.Series:
    """Which lines are in service, with no open switch at either end."""
    opened = net.switch.query("et == 'l' and not closed")["element"]
    return net.line["in_service"] & ~net.line.index.isin(opened)


def losses(net: Any) -> pd.Series:
    """What each line loses, in kW, by an AC power flow."""
    pandapower.runpp(net, numba=False)
    return 1000 * net.res_line["pl_mw"].clip(lower=0)


def cable_for(net: Any, line: int) -> str | None:
    """The cable that would replace a line, if there is one for its voltage."""
    return THICKEST_CABLE.get(net.bus["vn_kv"][net.line["from_bus"][line]])


def links_of(net: Any) -> Iterator[dict[str, Any]]:
    """A row for each way to upgrade a line, and one for each switch between two buses."""
    loss, closed = losses(net), is_closed(net)
    for number, line in net.line.iterrows():
        share_left = {"double": line.parallel / (line.parallel + 1)}
        if cable := cable_for(net, number):
            resistance = pandapower.load_std_type(net, cable)["r_ohm_per_km"]
            if resistance < line.r_ohm_per_km:
                share_left["replace"] = resistance / line.r_ohm_per_km
        for work, share in share_left.items():
            yield {
                "edge_id": f"{work}-{number}",
                "line": number,
                "work": work,
                "source": line.from_bus,
                "target": line.to_bus,
                "closed": closed[number],
                "default_cost": loss[number],
                "upgraded_cost": loss[number] * share,
                "price": round(line.length_km * EUROS_PER_KM[work]),
            }
    for number, switch in net.switch.query("et == 'b'").iterrows():
        ends = {"source": switch.bus, "target": switch.element}
        yield {"edge_id": f"switch-{number}", **ends, "closed": switch.closed, "default_cost": 0}


def make_upgrades(net: Any, orders: pd.DataFrame) -> None:
    """Change the grid as the work orders say."""
    for line, work in zip(orders["line"], orders["work"], strict=True):
        if work == "double":
            net.line.loc[line, "parallel"] += 1
        else:
            pandapower.change_std_type(net, line, cable_for(net, line))


def mmup(*arguments: object) -> None:
    """Show a command, and run it."""
    words = list(map(str, arguments))
    print(f"\n$ mmup {shlex.join(words)}", flush=True)
    subprocess.run([sys.executable, "-m", "mmup_pipeline", *words], check=True)


parser = argparse.ArgumentParser(description="Choose the lines of a power grid to upgrade.")
parser.add_argument("--grid", default="mv_oberrhein", help="one of pandapower's, or of SimBench's")
parser.add_argument("--spend", default=1_000_000, help="the budget, in euros")
parser.add_argument("--output", type=Path, default=Path("out/grid"))
options = parser.parse_args()

grid = load_grid(options.grid)
links = pd.DataFrame(links_of(grid)).astype({"line": "Int64"}).assign(agent=options.grid)
fed_buses = {*grid.ext_grid["bus"], *grid.trafo["lv_bus"]} & {*links["source"], *links["target"]}
inventory, sources, plans, orders = (
    options.output / name for name in ("links.csv", "sources.csv", "plans", "work-orders.csv")
)
options.output.mkdir(parents=True, exist_ok=True)
links.to_csv(inventory, index=False)
pd.DataFrame({"agent": options.grid, "node": sorted(fed_buses)}).to_csv(sources, index=False)

operated = "--in-service", "closed", "--asset", "line", "--sources", sources
mmup("plan", inventory, *operated, "--spend", options.spend, "--verify", "--output", plans)
mmup("export", plans, "--output", orders)
mmup("report", plans, "--title", options.grid, "--unit", "kW", "--currency", "€")

summary, closed = json.loads((plans / "latest/summary.json").read_text()), is_closed(grid)
today = losses(grid)
make_upgrades(grid, pd.read_csv(orders))
print(f"\n{'Losses in kW':<16}{'mmup':>14}{'power flow':>14}")
for when, flow in ("today", today), ("after", losses(grid)):
    print(f"{when:<16}{summary[f'total_cost_{when}']:>14.6f}{flow[closed].sum():>14.6f}")
print(f"Open ties, which are live from one end, lose another {today[~closed].sum():.6f}.")
