"""Spares the tests work, mostly Beam's, that would be repeated for each of their many jobs.

A user's process runs one job, and would gain a few hundredths of a second from all this, so it is
not in mmup. Nothing here can change what a job does: every step is still checked for its types,
pickled and run by Beam. The processes that tests start take none of these shortcuts.
"""

import argparse
import bz2
import dis
import os
import shutil
from functools import cache
from inspect import isfunction, ismethod
from types import SimpleNamespace
from weakref import WeakKeyDictionary

import pytest
from apache_beam import pipeline
from apache_beam.internal import cloudpickle_pickler
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.worker import statecache
from apache_beam.transforms import core
from apache_beam.typehints import decorators, trivial_inference
from apache_beam.utils import interactive_utils

from mmup_pipeline.runtime.tuning import tune_beam


def take():
    """Put the shortcuts in place. This fails if a later Beam lacks one of the names."""
    patch = pytest.MonkeyPatch()

    # A test's own pipeline gets what the commands do for theirs.
    tune_beam()
    views, view_as = WeakKeyDictionary(), PipelineOptions.view_as

    def remembered_view(options, kind):
        if kind not in views.setdefault(options, {}):
            views[options][kind] = view_as(options, kind)
        return views[options][kind]

    patch.setattr(PipelineOptions, "view_as", remembered_view)

    # A method's signature, source and bytecode are the same each time.
    for module, name in [
        (core, "get_signature"),
        (decorators, "get_signature"),
        (core, "_get_function_body_without_inners"),
    ]:
        patch.setattr(module, name, _once_for_each_method(getattr(module, name)))
    instructions = cache(lambda code, **how: list(dis.get_instructions(code, **how)))
    quick_dis = _but(dis, get_instructions=lambda f, **how: instructions(f.__code__, **how))
    patch.setattr(trivial_inference, "dis", quick_dis)

    # So is what the system says of translations, of the terminal and of IPython.
    patch.setattr(argparse, "_", cache(argparse._))
    patch.setattr(shutil, "get_terminal_size", cache(shutil.get_terminal_size))
    for module in pipeline, interactive_utils:
        patch.setattr(module, "is_in_ipython", cache(module.is_in_ipython))

    # At Beam's level of compression, each small pickle sets up 8 MB of tables.
    quick_bz2 = _but(bz2, compress=lambda data, compresslevel: bz2.compress(data, 1))
    patch.setattr(cloudpickle_pickler, "bz2", quick_bz2)

    # To weigh a side input for its cache, Beam goes through the globals of every module.
    patch.setattr(statecache, "get_deep_size", lambda *_: 1 << 20)

    # No test cuts the power, so none need wait for the disk. A closed file is still an error.
    patch.setattr(os, "fsync", os.fstat)


def _but(module, **changes):
    """A stand-in for a module, which leaves it as it is for its other users."""
    return SimpleNamespace(**vars(module) | changes)


def _once_for_each_method(inspect):
    known = {}

    def remembered(method):
        if not (ismethod(method) and isfunction(method.__func__)):
            return inspect(method)
        if method.__func__ not in known:
            known[method.__func__] = inspect(method)
        return known[method.__func__]

    return remembered
