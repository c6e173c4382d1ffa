"""Hostile sizes, damaged text, and awkward machines."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import compartor_nb
from compartor_nb import ClosureError, Model, ModelError, examples
from tests.generated import damaged_model

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
from benchmarks.models import ring
from compartor_nb import Model, ModelError, examples

def rate(text, species="X"):
    return Model.parse(f"species {species}\\n[x] -> 0 @ {text}\\nk = 1").equations()

def many(count):
    return ", ".join(f"S{i}" for i in range(count))

for attempt in sys.argv[1:]:
    try:
        eval(attempt)
        print("accepted")
    except ModelError as error:
        print(" ".join(str(error).split()))
"""
TOO_LARGE = {
    "rate('9^9^9^9')": "overflow",
    "rate('x^1000000')": "exponent",
    "rate('(' * 10_000 + 'x' + ')' * 10_000)": "nested",
    "rate('2^' * 10_000 + 'x')": "nested",
    "rate('x + ' * 1_000_000 + 'x')": "characters",
    "rate('1', many(101))": "species",
    "Model.parse(ring(24)).equations()": "equations|terms",
    "examples.mutual_repression().equations(order=50)": "order",
    "examples.mutual_repression().equations(state_order=50)": "order",
    "examples.mutual_repression().equations(order=12, state_order=12)": "equations|terms",
    "examples.mutual_repression().simulate(runs=10**9)": "fewer",
}


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces a cap on memory.")
@pytest.mark.slow
def test_sizes_past_the_limits_are_refused_under_a_memory_cap():
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    command = [sys.executable, "-c", CAPPED, *TOO_LARGE]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    for line, words in zip(done.stdout.splitlines(), TOO_LARGE.values(), strict=True):
        assert any(word in line[:300] for word in words.split("|")), line[:300]


def test_damaged_text_gives_a_model_that_round_trips_or_a_model_error():
    cases, accepted = int(os.environ.get("FUZZ_CASES", 800)), 0
    for seed in range(cases):
        text = damaged_model(seed)
        try:
            model = Model.parse(text)
        except ModelError:
            continue
        accepted += 1
        assert Model.parse(model.to_text()) == model == Model.parse(repr(model)), text
    assert cases / 20 < accepted < cases / 2


def chain(length, fastest):
    """Molecules pass along bulk species. The first step may be far faster than the others."""
    steps = [f"S{i} -> S{i + 1} @ {1 if i else fastest} * S{i}" for i in range(length - 1)]
    names = ", ".join(f"S{i}" for i in range(length))
    return Model.parse("\n".join([f"bulk {names}", *steps, "initial S0 = 100"]))


# 9, 230, 434 and 1,080 equations: each way of solving the linear system of a stiff step.
@pytest.mark.parametrize(
    ("length", "fastest"), [(3, 1e12), (20, 2), (20, 1e9), (28, 1e9), (45, 2), (45, 1e9)]
)
def test_small_and_large_systems_are_solved_stiff_or_not(length, fastest):
    equations, times = chain(length, fastest).equations(), np.linspace(0.5, 3, 6)
    solution = equations.solve(times)
    law = binom(100, fastest / (fastest - 1) * (np.exp(-times) - np.exp(-fastest * times)))
    np.testing.assert_allclose(solution.mean("S1"), law.mean(), rtol=2e-5)
    np.testing.assert_allclose(solution.std("S1"), law.std(), rtol=2e-5)


@pytest.mark.parametrize("rate", ["Z^2", "exp(Z)", "1 + sin(1e9 * t)"])
def test_a_system_that_cannot_be_followed_ends_with_a_message(rate):
    with pytest.raises(ClosureError, match="t = "):
        Model.parse(f"bulk Z\n0 -> Z @ {rate}\ninitial Z = 5").solve(100)


#: Interpolation needs its whole budget for so many periods.
SWINGING = """
species A, B
[x] -> [x + A + B] @ 20 * (1 + sin(9 * t))
[x] -> [x - A] @ x.A
[x] -> [x - B] @ x.B
initial 9 [0]
"""
LONG_CALLS = {
    "derive": lambda model: model.equations(order=10),
    "solve": lambda model: model.solve(5e4),
    "solve in matrix form": lambda model: model.solve(5e4),
    "interpolate": lambda _: Model.parse(SWINGING).solve(500, closure="interpolation"),
    "sweep": lambda model: model.sweep({"k_b": np.linspace(50, 99, 20_000)}, t=50),
}


@pytest.mark.parametrize("call", LONG_CALLS)
@pytest.mark.slow_after(6)
def test_long_calls_yield_to_an_interrupt(call, interrupt_soon):
    model = examples.mutual_repression()
    if call.startswith("solve"):
        length = 12 if call == "solve" else 45
        model = Model.parse(chain(length, 1e9).to_text() + "\n0 -> S0 @ 1000 * (1 + sin(t))")
        # Compiled by now, so that the interrupt finds the integrator at work.
        model.solve(1)
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        LONG_CALLS[call](model)
    assert examples.mutual_repression().solve().mean("N")[-1] == pytest.approx(50, rel=0.05)


@pytest.mark.slow
def test_two_processes_at_once_need_no_home_and_write_nothing(tmp_path):
    code = (
        "from compartor_nb import examples; model = examples.birth_death_fusion();"
        "print(model.explore().solution.mean('N')[-1], model.simulate(runs=4).mean('N')[-1])"
    )
    # Below a file, not even root can write.
    (tmp_path / "file").touch()
    environment = os.environ | {"HOME": str(tmp_path / "file" / "home")}
    package = Path(compartor_nb.__file__).parent
    files = set(package.rglob("*"))
    options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-B", "-c", code], **options) for _ in range(2)]
    first, second = (process.communicate()[0] for process in both)
    assert [process.returncode for process in both] == [0, 0]
    assert first == second != ""
    assert (set(package.rglob("*")), list(tmp_path.iterdir())) == (files, [tmp_path / "file"])
