"""Where a dependency drops a private name that mmup uses, mmup goes on in the plain way."""

import gc
import importlib
import sys
from types import SimpleNamespace

import apache_beam as beam
import numba
import numpy as np
import pytest
from apache_beam.runners.portability.flink_runner import FlinkRunner
from apache_beam.runners.portability.fn_api_runner import fn_runner
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import userstate
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from mmup_core.columnar import compiler, jit
from mmup_pipeline.runtime import beam_options, workers
from processes import assert_settled, finished, plan

KERNEL = """
from mmup_core.columnar.jit import inline, kernel
@inline
def first(values):
    return values[0]
@kernel
def f(values):
    return 2 * first(values)
"""


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import a kernel afresh. Returns its answer, and whether that came from the cache."""
    (tmp_path / "small_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def run():
        kernel = importlib.import_module("small_kernel").f
        answer = kernel(np.array([21]))
        del sys.modules["small_kernel"]
        return answer, bool(kernel.for_python.stats.cache_hits)

    return run


def test_this_numba_has_all_the_names(call):
    assert [call(), call()] == [(42, False), (42, True)]
    assert hasattr(numba.core.cpu.CPUTargetOptions, "_nrt")


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(CompileResult, "_rebuild"),
        lambda patch: patch.delattr(CompileResult, "_reduce"),
        lambda patch: patch.setattr(NullCache, "a_new_method", print, raising=False),
    ],
)
def test_numba_with_another_cache_compiles_each_time(call, monkeypatch, change):
    change(monkeypatch)
    assert [call(), call()] == [(42, False), (42, False)]
    assert not jit.is_compiling()


def test_numba_without_the_option_for_reference_counts(call, monkeypatch):
    monkeypatch.delattr(numba.core.cpu, "CPUTargetOptions")
    assert call() == (42, False)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("tested", [compiler.TESTED_NUMBA, (0, 1)])
def test_only_the_outermost_function_gets_machine_code(empty_cache, monkeypatch, tested):
    """Unless this is another release of numba than the tested one."""
    monkeypatch.setattr(compiler, "TESTED_NUMBA", tested)
    is_usual = numba.version_info.short != tested

    @jit.kernel
    def inner(size):
        return np.full(size, 7, np.int16)

    @jit.kernel
    def outer(size):
        return inner(size).sum() + inner(2).sum()

    assert (outer(4), inner(2).tolist()) == (42, [7, 7])
    (part,) = inner.for_kernels.overloads.values()
    assert bool(part.library.get_pointer_to_function(part.fndesc.llvm_func_name)) == is_usual


def test_a_users_own_numba_functions_are_compiled_as_ever(empty_cache):
    """They share numba's compiled forms of NumPy's functions with the kernels."""

    def filled(size):
        return np.full(size, 21, np.uint16).sum()

    assert jit.kernel(filled)(2) == numba.njit(filled, nogil=True, error_model="numpy")(2) == 42
    assert numba.cfunc("int64(int64)")(filled).ctypes(2) == 42
    assert gc.isenabled()


def test_python_without_its_function_for_exit_handlers(tmp_path):
    before = "import atexit; atexit.register(print, 'handler ran'); del atexit._run_exitfuncs"
    result = finished(plan(tmp_path), before=before)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "handler ran")
    assert_settled(tmp_path)


def test_this_beam_has_all_the_names():
    pipeline, periods = beam_options.new_pipeline({}, 1), []

    def look(_):
        return periods.append(statesampler.get_current_tracker().sampling_period_ms) or []

    pipeline | beam.Impulse() | workers.in_workers(pipeline, look)
    pipeline.run()
    assert periods == [10]
    assert fn_runner.consolidate_monitoring_infos([]) == []
    assert userstate.get_dofn_specs(beam.DoFn()) is userstate.get_dofn_specs(beam.DoFn())


def test_the_state_of_one_dofn_is_never_taken_for_that_of_another():
    seen = userstate.BagStateSpec("seen", beam.coders.BytesCoder())

    class Stateful(beam.DoFn):
        def process(self, element, state=beam.DoFn.StateParam(seen)):  # noqa: B008
            yield element

    beam_options.new_pipeline({}, 1)
    borrowing = beam.DoFn()
    borrowing.process = Stateful().process
    dofns = [beam.DoFn(), Stateful(), borrowing, beam.DoFn()]
    assert [userstate.get_dofn_specs(dofn)[0] for dofn in dofns] == [set(), {seen}, {seen}, set()]


def test_beam_without_its_lazy_metrics_or_a_period_for_its_sampler(tmp_path):
    another_beam = """
import atexit, logging, types
logging.basicConfig(handlers=[logging.NullHandler()])
from apache_beam.runners.worker import statesampler
from mmup_pipeline.runtime import tuning
class Plain(statesampler.StateSampler):
    def __init__(self, prefix, counter_factory):
        super().__init__(prefix, counter_factory, 150)
statesampler.StateSampler = Plain
tuning.fn_runner = tuning.userstate = bare = types.SimpleNamespace()
atexit.register(lambda: print(statesampler.StateSampler is Plain, vars(bare)))"""
    result = finished(plan(tmp_path), before=another_beam)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "True {}"), result.stderr
    assert_settled(tmp_path)


def test_beam_without_a_stream_of_messages(monkeypatch):
    result = SimpleNamespace(cancel=None)
    monkeypatch.setattr(FlinkRunner, "run_portable_pipeline", lambda *_: result)
    options = {"runner": "FlinkRunner", "flink_master": "127.0.0.1:1"}  # It is never called.
    assert beam_options.new_pipeline(options, None).runner.run_portable_pipeline(None, None).cancel
