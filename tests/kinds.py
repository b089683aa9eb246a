"""Rows of any kind of matroid, as the objects that a Python caller would make of them."""

from mmup_core import Agent, Binary, Graphic, Linear, Oracle, Partition, Transversal, Uniform
from oracles import multigraph, site_of, sites_of


def column(rows, name):
    return [row[name] for row in rows]


def costs_of(rows):
    return column(rows, "default_cost"), column(rows, "upgraded_cost")


def matroid_of(rows):
    match rows[0].get("matroid", "graphic"):
        case "graphic":
            return Graphic(column(rows, "source"), column(rows, "target"))
        case "uniform":
            return Uniform(len(rows), rows[0]["capacity"])
        case "partition":
            return Partition(column(rows, "group"), column(rows, "capacity"))
        case "transversal":
            return Transversal(column(rows, "slots"))
        case kind:
            return {"linear": Linear, "binary": Binary}[kind](column(rows, "vector"))


def oracle_of(rows):
    site, ids = site_of(rows), column(rows, "edge_id")
    return Oracle(len(rows), lambda elements: site.independent([ids[i] for i in elements]))


def agent_of(rows):
    """One agent for `solve`: a multigraph keyed by id, or an `Agent`."""
    if "source" in rows[0]:
        return multigraph(site_of(rows))
    return Agent(matroid_of(rows), *costs_of(rows), column(rows, "edge_id"))


def agents_of(rows):
    return {name: agent_of(list(site.rows.values())) for name, site in sites_of(rows).items()}
