"""Print the public Python interface of whichever mmup is on the path, as JSON."""

import inspect
import json

import mmup_core
import mmup_core.matroids
import mmup_pipeline

# Callers are given these, and never make one.
RESULTS = {"Curve", "Plan", "PlanUpdate"}


def parameters(value):
    if not inspect.isfunction(value):
        return []
    return [
        [name, given.kind.name, default_of(given)]
        for name, given in inspect.signature(value).parameters.items()
    ]


def default_of(parameter):
    if parameter.default is parameter.empty:
        return None
    return "a function" if callable(parameter.default) else repr(parameter.default)


def members(cls):
    """What mmup's own classes define, and not what they inherit from Beam or Python."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("mmup_")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    makers = set() if cls.__name__ in RESULTS else {"__init__", "__new__"}
    return sorted(name for name in names if not name.startswith("_") or name in makers)


if __name__ == "__main__":
    found = {}
    for package in mmup_core, mmup_core.matroids, mmup_pipeline:
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(value)
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                found[f"{path}.{member}"] = parameters(getattr(method, "__func__", method))
    print(json.dumps(found))
