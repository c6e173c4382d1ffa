"""The process survives garbage collection, forks, cancelled executors and other builds."""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
import threadpoolctl

from compartor_nb import SimulationError, examples
from compartor_nb.blas import one_blas_thread
from compartor_nb.interpolation import rosenbrock
from compartor_nb.interrupts import interrupts_held
from compartor_nb.workers import in_order

ROOT = Path(__file__).parents[1]


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_collected_models_touch_no_freed_memory_and_free_their_code():
    code = """
import gc
from compartor_nb import Model
from compartor_nb.native.jit import MachineCode
for k in range(1, 13):
    Model.parse(f"bulk Z\\n0 -> Z @ {k}\\n2 Z -> 0 @ Z * (Z - 1) / 50").solve(1)
    gc.collect()
print(sum(isinstance(each, MachineCode) for each in gc.get_objects()))
"""
    strict = {"MALLOC_PERTURB_": "255", "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}
    # What is left is the integrator and the validity test, which all models share.
    assert run(code, PYTHONMALLOC="malloc", **strict) == "2"


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.slow
def test_workers_forked_while_another_thread_compiles_do_not_hang():
    code = """
import itertools, multiprocessing, signal, threading, time
from concurrent.futures import ProcessPoolExecutor
from compartor_nb import Model

def model(n):
    return Model.parse(f"bulk Z\\n0 -> Z @ k * {n}\\nZ -> 0 @ Z\\nk = 1")

def compile_for_ever():
    for n in itertools.count(100):
        model(n).solve(1), model(n).simulate(1, 1)
        if done:
            return

done, fork = False, multiprocessing.get_context("fork")
thread = threading.Thread(target=compile_for_ever, daemon=True)
thread.start()
for n in range(1, 9):
    time.sleep(0.013 * n)
    with ProcessPoolExecutor(1, fork, signal.alarm, (30,)) as pool:
        solved = model(n).sweep({"k": [1]}, 30, executor=pool).mean("Z")
        model(n).simulate(1, 2, executor=pool)
    print(round(solved[0]), end="", flush=True)
done = True
thread.join()
"""
    assert run(code) == "12345678"


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
@pytest.mark.slow_after(1)
def test_a_shut_down_executor_ends_the_simulation(kind):
    model, errors = examples.mutual_repression(), []
    context = {"mp_context": multiprocessing.get_context("spawn")}
    executor = kind(1, **(context if kind is ProcessPoolExecutor else {}))

    def simulate():
        with pytest.raises(SimulationError, match="executor was shut down") as caught:
            model.simulate(runs=4000, executor=executor, snapshots=[])
        errors.append(caught.value)

    model.simulate(1, 1)
    thread = threading.Thread(target=simulate, daemon=True)
    thread.start()
    thread.join(0.5)
    executor.shutdown(cancel_futures=True)
    thread.join(60)
    simulate()
    assert len(errors) == 2


@pytest.fixture
def usual_handler():
    """A process that a shell starts in the background ignores interrupts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_leaves_no_lock_of_the_executor_held(usual_handler):
    lock = threading.Lock()

    class Locking(ThreadPoolExecutor):
        def submit(self, *arguments):
            # As the standard library's locks are taken, by Python code that an interrupt can end.
            lock.acquire()
            signal.raise_signal(signal.SIGINT)
            lock.release()
            return super().submit(*arguments)

    with Locking(1) as executor, pytest.raises(KeyboardInterrupt):
        list(in_order(abs, [(1,)], executor, lambda _: None))
    assert not lock.locked()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_interrupt_does_not_wait(usual_handler):
    reached = []
    with pytest.raises(KeyboardInterrupt), interrupts_held():
        for number in range(3):
            reached.append(number)
            signal.raise_signal(signal.SIGINT)
    assert reached == [0, 1]


def blas_threads():
    return {
        each["num_threads"]
        for each in threadpoolctl.threadpool_info()
        if each["user_api"] == "blas"
    }


def test_interpolation_runs_on_one_blas_thread_and_gives_the_rest_back(monkeypatch):
    seen, stage = set(), rosenbrock.steps

    def watched(*arguments):
        seen.update(blas_threads())
        return stage(*arguments)

    monkeypatch.setattr("compartor_nb.interpolation.level.steps", watched)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        examples.nested_birth_death().solve(1, closure="interpolation")
        assert (seen, blas_threads()) == ({1}, before)
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before == {2}


DRAWS = """
import ctypes

class Library(ctypes.CDLL):
    def __init__(self, name, *arguments, **options):
        if "_generator" in str(name) and "{missing}" == "library":
            raise OSError("no such library")
        super().__init__(name, *arguments, **options)

    def __getitem__(self, name):
        if name == "{missing}":
            raise AttributeError(name)
        return super().__getitem__(name)

ctypes.CDLL = Library
from compartor_nb import Model
from compartor_nb.ssa import samplers

model = Model.parse('''
    species A, B, C, D
    0 -> [(a, 0, 0, 0)] @ 5 where a ~ Poisson(30)
    0 -> [(0, b, 0, 0)] @ 5 where b ~ Uniform(2, 40)
    0 -> [(0, 0, c, 0)] @ 5 where c ~ Binomial(200, 0.3)
    0 -> [(0, 0, 0, d)] @ 5 where d ~ NegativeBinomial(3, 0.2)
''')
print(model.simulate(2, 6).contents().to_csv(), samplers._callback.cache_info().currsize)
"""


@pytest.mark.slow
def test_without_numpys_compiled_samplers_a_seed_gives_the_same_runs():
    found = [run(DRAWS.format(missing=name)) for name in ("none", "random_binomial", "library")]
    assert len({each[:-1] for each in found}) == 1
    assert [each[-1] for each in found] == ["0", "1", "4"]


@pytest.mark.slow
def test_row_sums_recover_from_large_terms_that_leave_one_by_one():
    # No term is a million times the next. What rounding leaves of them can stall the run.
    lines = [
        "species X",
        "bulk B",
        "[x] -> 0 @ x*step(x - 100)",
        "[x] + [z] -> [x] + [z] + B @ step(2 - N)*(x + z)^2.3",
        "initial 2 [3]",
        *(f"initial 1 [{3 * 10**power + 1}]" for power in (4, 6, 8, 10, 12)),
    ]
    text = "\n".join(lines)
    call = f"Model.parse({text!r}).simulate(1, 200, seed=1).mean('B')[-1]"
    mean = run(f"from compartor_nb import Model; print({call})")
    assert float(mean) == pytest.approx(6**2.3, abs=5 * (6**2.3 / 200) ** 0.5)


@pytest.mark.parametrize(
    ("saved", "new", "same"),
    [
        ("N  49.99  3.1", "N     50  3.1", True),
        ("off by 39 %, 1.104e+04", "off by 40 %, 1.103e+04", True),
        ("0.12345678912", "0.12345681234", True),
        ("N  49.99", "N  49.97", False),
        ("27 equations", "28 equations", False),
        ("A 1.0", "B 1.0", False),
        ("1.0 2.0", "1.0", False),
    ],
)
def test_notebook_outputs_may_differ_in_the_last_digit_only(saved, new, same):
    printed = runpy.run_path(ROOT / "conftest.py")["Printed"]
    assert (printed(saved) != printed(new)) is not same
