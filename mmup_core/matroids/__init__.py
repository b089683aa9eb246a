"""The kinds of matroid, by the name that `--matroid` takes."""

from mmup_core.matroids.base import Matroid, Minors
from mmup_core.matroids.graphic import Graphic
from mmup_core.matroids.partition import Partition, Uniform
from mmup_core.matroids.simple import Oracle, SimpleMatroid
from mmup_core.matroids.transversal import Transversal
from mmup_core.matroids.vectors import Binary, Linear

KINDS: dict[str, type[Matroid]] = {
    "graphic": Graphic,
    "uniform": Uniform,
    "partition": Partition,
    "transversal": Transversal,
    "linear": Linear,
    "binary": Binary,
}

__all__ = [
    "KINDS",
    "Binary",
    "Graphic",
    "Linear",
    "Matroid",
    "Minors",
    "Oracle",
    "Partition",
    "SimpleMatroid",
    "Transversal",
    "Uniform",
]
