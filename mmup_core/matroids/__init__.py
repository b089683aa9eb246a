"""The kinds of matroid, by the name that `--matroid` takes."""

from mmup_core.matroids.base import Matroid, Minors
from mmup_core.matroids.graphic import Graphic

KINDS: dict[str, type[Matroid]] = {
    "graphic": Graphic,
}

__all__ = ["KINDS", "Graphic", "Matroid", "Minors"]
