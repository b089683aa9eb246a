"""Finding the earlier steps of a pipeline, while it is built, so that none is told twice."""

from collections.abc import Iterable
from functools import cache
from typing import TypeVar

import apache_beam as beam
from apache_beam.pipeline import AppliedPTransform

T = TypeVar("T", bound=beam.PTransform)


def upstream(collection: beam.PCollection, kind: type[T]) -> list[tuple[T, beam.PCollection]]:
    """The nearest transforms of a kind that lead to a collection, each with its own input.

    A user's own steps may lie in between. A step's side inputs count only where its main inputs
    lead to no such transform, since they may serve just to wait for something, or to look it up.
    """

    @cache
    def nearest(step: AppliedPTransform | None) -> list[AppliedPTransform]:
        if step is None:
            return []
        composite = step
        while composite and not isinstance(composite.transform, kind):
            composite = composite.parent
        if composite:
            return [composite]
        return before(step.inputs) or before(side.pvalue for side in step.side_inputs)

    def before(inputs: Iterable[beam.PCollection]) -> list[AppliedPTransform]:
        return list(dict.fromkeys(step for given in inputs for step in nearest(given.producer)))

    return [(step.transform, next(iter(step.inputs), None)) for step in before([collection])]
