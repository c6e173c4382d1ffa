"""Each term of the interpolation closure's equations, against the process itself.

On a grid that has every count as a node, only the third central moments are approximated. They
are 0 in an even mixture of two states, so there the slopes must be those of the master equation.
"""

from functools import partial

import numpy as np
import pytest
import scipy.stats

from compartor_nb import ClosureError, Model
from compartor_nb.interpolation.dynamics import GridDynamics as Dynamics
from compartor_nb.interpolation.level import Task, solve_level
from compartor_nb.interpolation.reach import grid_for
from compartor_nb.interpolation.state import State
from compartor_nb.interpolation.system import GridSystem
from compartor_nb.interpolation.tables import OutcomeTables as Tables
from compartor_nb.interpolation.tape import Player, Tape
from compartor_nb.notation.reader import read_network
from compartor_nb.schedule.schedule import schedule
from tests.truth import Process

INTERPOLATION = {"closure": "interpolation"}
HEAD, HIGHEST, TIME = "species A, B\nbulk Y, Z\n", (6, 4), 0.7
#: Each is (contents, bulk counts). No firing below takes them off the grid.
STATES = (
    (((0, 1), (2, 0), (2, 0), (3, 2)), (4, 2)),
    (((1, 1), (1, 1), (1, 2), (2, 0), (3, 1), (3, 1)), (1, 7)),
)
#: The rate of firing is at most quadratic in the state, so the covariances' slope is exact too.
QUADRATIC = [
    "0 -> [(y, y + z)] + 2 Z @ 3 where y ~ Binomial(2, 0.3), z ~ Bernoulli(0.6)",
    "0 -> [(y, z)] + y Y @ 3 where y ~ Uniform(1, 3), z ~ Binomial(y, 0.4)",
    "[x] -> [x - A + B] + Y @ sqrt(x.A) / (1 + x.B)",
    "[x] -> [(x.B, x.A)] + [x] @ 1 + x.A",
    "[x] -> [y] + [x - y] @ 1 + x.B where y ~ Binomial(x, 0.3)",
    "[x] + [w] -> [x] @ 1",
    "[x] + [w] -> [x + w] + Z @ 1 + x.A * w.B^2",
    "[x] + [w] -> [x] @ 1 + t",
    "[x] + [w] -> [(x.A + w.A, w.B)] @ t * (1 + x.A * w.B^2)",
    "[x] -> [x + A] @ Z * (1 + x.B)",
    "[x] -> 0 @ N + x.A * M(0,1)",
    "Y -> 2 Z @ Y * Z + Y^2 + M(1,1) * Z",
]
#: Here the covariances' slope would need fourth moments. That of the means is still exact.
CUBIC = [
    "[x] -> [x + A] @ Z^2 + x.B * Y * N",
    "[x] + [w] -> [x + w] @ Z * (1 + x.A)",
]


class OnFullGrid:
    """The equations of one transition, beside the exact slopes."""

    def __init__(self, line):
        model, network = Model.parse(HEAD + line), read_network(HEAD + line)
        self.grid = grid_for(network, HIGHEST, 99)
        self.dynamics, self.tables = Dynamics(network), Tables(network, self.grid, {})
        self.process = Process(model)
        vectors = np.array([self.vector(state) for state in STATES])
        self.state = State.zeros(vectors.shape[1], fluctuating=True)
        self.state.mean_field[:] = vectors[0]
        self.state.mean[:] = vectors.mean(axis=0)
        self.state.covariance[:] = np.cov(vectors.T, bias=True)

    def vector(self, state):
        contents, bulk = state
        numbers = np.zeros(self.grid.shape)
        for content in contents:
            numbers[content] += 1
        return np.concatenate([numbers.ravel(), bulk])

    def exact(self, function, state):
        """The rate of change of the mean of a function, in this state."""
        now, moves = function(self.vector(state)), self.process.moves(state, TIME).items()
        return sum(rate * (function(self.vector(after)) - now) for after, rate in moves)

    def stage(self, packed, size, carried=0.0):
        """The result of one stage at this point, and the Jacobian there."""
        tape, restricted = Tape(), self.dynamics.restricted(self.tables)
        system = GridSystem(tape, self.dynamics, self.grid.shape, len(packed) > 1, restricted)
        tape.repeat(system.preparation)
        tape.repeat(system.linearisation)
        system.factorise()
        system.stage(result := tape.array(system.packed))
        routine = tape.routine()
        player = Player(tape.recording(), partial(self.dynamics.given, self.tables))
        places = system.time, system.point, system.carried, system.implicit, system.per_implicit
        for place, value in zip(places, (TIME, packed, carried, size, 1 / size), strict=True):
            player.view(place)[...] = value
        player.play(routine)
        return State(player.view(result)), player.view(system.jacobian)

    def slope(self, packed, carried=0.0):
        """A stage with its implicit part undone."""
        result, jacobian = self.stage(packed, size := 1e-3, carried)
        return result.mapped(np.eye(len(jacobian)) - size * jacobian)


def assert_same(found, expected, tolerance=1e-9):
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("line", QUADRATIC + CUBIC)
def test_the_slopes_are_those_of_the_master_equation(line):
    case = OnFullGrid(line)
    slope, mean = case.slope(case.state.packed), case.state.mean
    drifts = [case.exact(lambda z: z, state) for state in STATES]
    assert_same(slope.mean_field, drifts[0])
    assert_same(case.slope(case.state.mean_field[None]).mean_field, drifts[0])
    assert_same(slope.mean, np.mean(drifts, axis=0))
    if line in QUADRATIC:
        squares = [case.exact(lambda z: np.outer(z - mean, z - mean), state) for state in STATES]
        assert_same(slope.covariance, np.mean(squares, axis=0))


@pytest.mark.parametrize("line", CUBIC)
def test_the_jacobian_is_the_derivative_of_the_drift(line):
    case = OnFullGrid(line)
    mean = case.state.mean
    step = 1e-4 * np.random.default_rng(0).normal(size=len(mean))
    up, down = (case.slope((mean + each)[None]).mean_field for each in (step, -step))
    assert_same(case.stage(mean[None], 1.0)[1] @ step / 1e-4, (up - down) / 2e-4, 1e-6)


@pytest.mark.parametrize("line", [QUADRATIC[4], CUBIC[1]])
def test_a_stage_adds_what_it_carries_to_the_slopes(line):
    case = OnFullGrid(line)
    for packed in (case.state.packed, case.state.mean[None]):
        assert_same(case.slope(packed, packed).packed - case.slope(packed).packed, packed)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("[x] -> [x + B] @ 1 - x.A", "[x] -> [x + B] @ max(0, 1 - x.A)"),
        ("[x] -> [x - A + B] @ 1", "[x] -> [x - A + B] @ min(1, x.A)"),
    ],
)
def test_nothing_fires_at_a_node_where_it_makes_no_sense(line, meant):
    case = OnFullGrid(line)
    expected = OnFullGrid(meant).exact(lambda z: z, STATES[0])
    assert_same(case.slope(case.state.packed).mean_field, expected)


def drift_of_bulk(line, mean, variance):
    """Of Y, if Z has this mean and variance."""
    case = OnFullGrid(line)
    case.state.mean[-1], case.state.covariance[-1, -1] = mean, variance
    return case.slope(case.state.packed).mean[-2]


def test_a_rate_may_be_negative_at_a_mean_that_lies_between_counts():
    # Z is 0 or 1, so this never fires.
    assert drift_of_bulk("0 -> Y @ Z * (Z - 1)", 0.5, 0.25) == pytest.approx(0, abs=1e-12)


def test_a_count_just_below_zero_is_read_as_zero():
    assert drift_of_bulk("0 -> Y @ 3 + sqrt(Z)", -1e-9, 0) == pytest.approx(3)


def test_a_rate_that_is_curved_in_a_bulk_count_feels_its_variance():
    model = Model.parse("""
        species X
        bulk Z
        0 -> Z @ 5
        Z -> 0 @ Z
        [x] -> [x + 1] @ Z^2
        [x] -> [x - 1] @ x
        initial 10 [0]
    """)
    # Z is Poisson with the mean m = 5 (1 - e⁻ᵗ), so dX/dt = 10 (m² + m) - X. Without the m, 233.
    decay = np.exp(-5)
    exact = 10 * (30 * (1 - decay) - 55 * 5 * decay + 25 * (decay - decay**2))
    assert model.solve([5], **INTERPOLATION).mean("X") == pytest.approx(exact, rel=0.005)


def test_a_compartment_makes_no_noise_by_pairing_with_itself():
    model = Model.parse("species X\n[x] + [z] -> [x] @ 1\n0 -> [1] @ 5\ninitial 3 [1]")
    # By t = 5 it is at rest: 5 = (μ² + σ² - μ) / 2, and 2 (μ - ½) σ² = 5 + 5 with no third moment.
    mean = np.roots([1, -1.5, -9.5, 10]).max()
    solution = model.solve([5], **INTERPOLATION)
    assert solution.mean("N") == pytest.approx(mean, rel=0.005)
    assert solution.std("N") == pytest.approx(np.sqrt(5 / (mean - 0.5)), rel=0.005)


def test_the_initial_groups_add_their_means_and_variances():
    model = Model.parse("""
        species X
        bulk Z
        initial 20 [y] where y ~ Binomial(10, 0.3)
        initial 5 [y] where y ~ Poisson(2)
        initial 3 [4]
        initial Z = 7
    """)
    solution = model.solve([0, 1], **INTERPOLATION)
    for name, mean, variance in [("N", 28, 0), ("X", 60 + 10 + 12, 42 + 10), ("Z", 7, 0)]:
        assert solution.mean(name) == pytest.approx([mean] * 2, rel=1e-3)
        assert solution.std(name) ** 2 == pytest.approx([variance] * 2, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("dosed", "other"), ["YZ", "ZY"])
def test_setting_a_bulk_count_forgets_its_variance_and_covariances(dosed, other):
    model = Model.parse(f"bulk Y, Z\n0 -> Y + Z @ k\nk = 10\nat 1: {dosed} = 3\nat 1: k = 4")
    solution = model.solve([0.5, 1, 2], moments=["Y", "Z", "Y*Z"], **INTERPOLATION)
    means = np.array([solution.mean(dosed), solution.mean(other)])
    np.testing.assert_allclose(means, [[5, 3, 7], [5, 10, 14]], rtol=1e-3)
    np.testing.assert_allclose(solution.mean("Y*Z") - means.prod(axis=0), [5, 0, 4], atol=0.01)
    np.testing.assert_allclose(solution.std(dosed) ** 2, [5, 0, 4], atol=0.01)


def test_a_step_change_at_the_last_time_counts():
    model = Model.parse("bulk Z\n0 -> Z @ 10\nat 1: Z = 3")
    assert model.solve([0.5, 1], **INTERPOLATION).mean("Z") == pytest.approx([5, 3], rel=1e-3)


@pytest.mark.parametrize("centre", [37, 61])
def test_a_short_pulse_is_not_stepped_over(centre):
    model = Model.parse(f"bulk Z\n0 -> Z @ 100 * max(0, 1 - (2 * (t - {centre}))^2)")
    assert model.solve([100], **INTERPOLATION).mean("Z") == pytest.approx(200 / 3, rel=0.03)


def test_the_steps_follow_a_variance_whose_mean_stands_still():
    model = Model.parse("bulk Z\n0 -> Z @ 1000\nZ -> 0 @ Z\ninitial Z = 1000")
    times = np.array([0.2, 0.5, 1, 2, 4, 1000])
    variance = model.solve(times, **INTERPOLATION).std("Z") ** 2
    np.testing.assert_allclose(variance, 1000 * (1 - np.exp(-2 * times)), rtol=0.02)


def test_the_steps_follow_the_means():
    model = Model.parse("bulk Z\nZ -> 2 Z @ Z\ninitial Z = 1")
    solution = model.solve([20], state_order=1, **INTERPOLATION)
    assert solution.mean("Z") == pytest.approx(np.exp(20), rel=0.03)


@pytest.mark.parametrize(
    ("text", "name"),
    [("[x] -> [x] + [x] @ 1\ninitial 10 [3]", "N"), ("[x] -> [x + 1] @ x\ninitial 2 [5]", "X")],
)
def test_the_errors_of_the_steps_do_not_add_up_in_growth(text, name):
    solution, factor = Model.parse(f"species X\n{text}").solve([6], **INTERPOLATION), np.exp(6)
    # A Yule process.
    assert solution.mean(name) == pytest.approx(10 * factor, rel=0.005)
    assert solution.std(name) == pytest.approx(np.sqrt(10 * factor * (factor - 1)), rel=0.015)


def mean_field(text, times, variable, highest=()):
    """On one full grid: the variable at these times, and the weights after each step."""
    network, weights = read_network(text), []
    task = Task(network, schedule(network), np.array(times, dtype=float), [variable])
    grid = grid_for(network, highest, 99)
    level = solve_level(task, grid, False, 1e-4, lambda each: weights.append(each) or True)
    return level.mean_field[:, 0], weights


def test_the_steps_follow_the_contents_where_only_n_is_asked_for():
    text = "species X\n[x] -> [x + 1 - 40 * step(x - 39)] @ 1\ninitial 1 [0]"
    _, weights = mean_field(text, [250], "N", [39])
    around_the_ring = scipy.stats.poisson(250).pmf(np.arange(800)).reshape(-1, 40).sum(axis=0)
    np.testing.assert_allclose(weights[-1], around_the_ring, rtol=0.01)


def test_the_spline_has_knots_where_a_count_is_too_small_for_the_error_control():
    times = np.linspace(0, 5, 51)
    found, _ = mean_field("bulk Z\n0 -> Z @ 1e-4\nZ -> 0 @ Z", times, "Z")
    np.testing.assert_allclose(found, 1e-4 * (1 - np.exp(-times)), rtol=2e-3)


def test_nothing_is_reported_after_a_blow_up():
    text = "bulk Z\nZ -> 2 Z @ k * Z^2\nk = 1\ninitial Z = 1\nat 2: k = 0"
    found, _ = mean_field(text, [0.5, 1.5, 3], "Z")
    np.testing.assert_allclose(found, [2, np.nan, np.nan], rtol=0.01)


def test_a_binary_species_may_not_pass_one():
    model = Model.parse("species G\nbinary G\nBad: [x] -> [x + 1] @ 1\ninitial 9 [0]")
    with pytest.raises(ClosureError, match="Bad: at t = "):
        model.solve(3, **INTERPOLATION)


@pytest.mark.parametrize(
    "line",
    [
        "[x] -> [x + 1] @ 1 - t",
        "[x] -> [x + 1] @ 3 - x^2",
        "[x] -> [x + 1] @ 1 / (2 - x)",
        "[x] -> [x - 1] @ 1",
        "[x] -> [y] @ 1 where y ~ Binomial(2, x + 0.5)",
    ],
)
def test_a_transition_that_makes_no_sense_is_named(line):
    model = Model.parse(f"""
        species X
        Fine: [x] -> [x + 1] @ 0.2
        Bad: {line}
        initial 9 [y] where y ~ Poisson(0.001)
    """)
    with pytest.raises(ClosureError, match="Bad: at t = "):
        model.solve(3, **INTERPOLATION)
