"""Staffing as a transversal matroid: `python examples/staffing.py`.

A ward is an agent and must fill its shifts, one person to a shift. Each candidate can work some of
them, at an agency's rate. An upgrade is a staff contract at a lower rate, and the hospital has only
three to offer. The wards, people and rates are made up.
"""

from mmup_core import Agent, Transversal, solve

# The shifts that each can work, the agency's rate, and the rate on contract if they would take one.
WARDS: dict[str, dict[str, tuple[list[str], int, int | None]]] = {
    "surgery": {
        "nurse A": (["early", "late"], 300, 260),
        "nurse B": (["early"], 280, None),
        "nurse C": (["late", "night"], 420, 290),
        "nurse D": (["night"], 390, 350),
        "nurse E": (["early", "night"], 450, 270),
    },
    "maternity": {
        "midwife F": (["day"], 340, 250),
        "midwife G": (["day", "night"], 360, 330),
        "midwife H": (["night"], 480, 310),
    },
}

agents = {}
for ward, people in WARDS.items():
    shifts, agency_rate, contract_rate = zip(*people.values(), strict=True)
    agents[ward] = Agent(Transversal(shifts), agency_rate, contract_rate, edge_id=list(people))

plan = solve(agents, budget=3)
print(plan)
for ward in WARDS:
    print(f"{ward}: {', '.join(plan.basis(ward))}, at {plan.costs[ward]:g} a day")
