"""Finding the earlier steps of a pipeline, while it is built, so that none is told twice."""

from typing import TypeVar

import apache_beam as beam

T = TypeVar("T", bound=beam.PTransform)


def upstream(collection: beam.PCollection, kind: type[T]) -> list[tuple[T, beam.PCollection]]:
    """The nearest transforms of a kind that lead to a collection, each with its own input.

    A user's own steps may lie in between.
    """
    found, seen, pending = {}, set(), [collection.producer]
    while pending:
        if (step := pending.pop()) is None or step in seen:
            continue
        seen.add(step)
        composite = step
        while composite and not isinstance(composite.transform, kind):
            composite = composite.parent
        if composite:
            found[composite] = composite.transform, next(iter(composite.inputs), None)
        else:
            inputs = [*step.inputs, *(side.pvalue for side in step.side_inputs)]
            pending += [given.producer for given in inputs]
    return list(found.values())
