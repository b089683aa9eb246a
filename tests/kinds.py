"""Rows of any kind of matroid, as the objects that a Python caller would make of them."""

from mmup_core import Binary, Graphic, Linear, Oracle, Partition, Transversal, Uniform
from oracles import site_of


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
