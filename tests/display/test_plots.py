import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from compartor_nb import Model, ModelError, examples
from compartor_nb.display.tables import number

FLOW = Model.parse("""
    bulk Y, Z
    0 -> Y @ production_rate_of_the_first
    0 -> Z @ k
    Y -> 0 @ g * Y
    Z -> 0 @ g * Z
    production_rate_of_the_first = 92
    k = 110.43
    g = 0.01
    until 10
""")
DATA = pd.DataFrame({"t": [5, 5, 10, 10], "Y": [440, 460, 860, 890], "Z": [530, 550, 1040, 1060]})
RESULTS = {
    "solution": FLOW.solve,
    "ensemble": lambda: FLOW.simulate(runs=4),
    "comparison": lambda: FLOW.solve().compare(FLOW.simulate(runs=4)),
    "steady state": FLOW.steady_state,
    "sweep": lambda: FLOW.sweep({"k": [1, 10]}),
    "sensitivities": FLOW.sensitivities,
    "fit": lambda: FLOW.fit(DATA, ["k"]),
}


@pytest.fixture(autouse=True)
def no_figure_left_open():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", RESULTS)
def test_a_plot_goes_on_the_users_axes_or_into_pyplot(kind):
    result = RESULTS[kind]()
    figure, axes = plt.subplots(2, 2, figsize=(7, 5))
    figure.suptitle("mine")
    before = plt.get_fignums()
    assert result.plot(ax=axes[1], log=True) is figure
    assert [bool(ax.lines) for ax in axes.flat] == [False, False, True, True]
    assert axes[1, 0].get_yscale() == ("symlog" if kind == "sensitivities" else "log")
    assert (figure.get_suptitle(), *figure.get_size_inches()) == ("mine", 7, 5)
    assert plt.get_fignums() == before and not figure.legends
    figure.savefig(io.BytesIO())
    with pytest.raises(ModelError, match="2 panels, but ax has 1"):
        result.plot(ax=axes[0, 0])
    own = result.plot()
    assert plt.gcf() is own and own.axes[0].get_yscale() == "linear"
    assert_nothing_is_clipped(own)


def assert_nothing_is_clipped(figure):
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= figure.get_figwidth()
    assert drawn.y0 >= 0 and drawn.y1 <= figure.get_figheight()


def test_long_names_leave_room_for_the_titles_of_sensitivities():
    figure = FLOW.sensitivities([10]).plot(["Y", "Z", "Y^2", "Z^2"])
    assert_nothing_is_clipped(figure)
    assert all(ax.title.get_window_extent().width < ax.bbox.width for ax in figure.axes)
    assert [bool(ax.get_yticklabels()) for ax in figure.axes] == [True, False, False, False]


def test_bad_axes_and_scales():
    with pytest.raises(ModelError, match="Matplotlib axes"):
        FLOW.solve().plot(ax=plt.figure())
    with pytest.raises(ModelError, match="True or False"):
        FLOW.solve().plot(log="x")


def test_two_results_on_one_axes_differ_in_colour():
    _, ax = plt.subplots()
    for k in (1, 2):
        FLOW.solve(params={"k": k}).plot("Z", ax=ax)
    assert len({line.get_color() for line in ax.lines}) == 2


def test_the_users_axes_keep_a_warning():
    _, ax = plt.subplots()
    examples.mutual_repression().solve(10, {"k_b/k_D": 2000}).plot("A", ax=ax)
    assert "off by" in " ".join(ax.texts[0].get_text().split())


def test_a_log_axis_is_not_forced_on_zeros_and_colours_a_map():
    assert FLOW.solve(params={"k": 0}).plot("Z", log=True).axes[0].get_yscale() == "linear"
    figure = FLOW.sweep({"k": [1, 10], "g": [1, 2]}).plot("Z", log=True)
    assert figure.axes[1].get_yscale() == "log"


def test_a_script_without_a_screen_piles_up_no_figures():
    plt.switch_backend("agg")
    solution = FLOW.solve()
    first, *_ = (solution.plot("Z") for _ in range(12))
    assert len(plt.get_fignums()) == 10
    file = io.BytesIO()
    first.savefig(file, format="png")
    assert file.getvalue().startswith(b"\x89PNG")


def test_the_equations_are_solid_and_their_check_is_dashed():
    comparison, explorer = RESULTS["comparison"](), FLOW.explore()
    explorer.check(runs=4).result(60)
    for figure in (comparison.plot(), explorer.plot()):
        lines = {line.get_linestyle(): line.get_ydata() for line in figure.axes[0].lines}
        np.testing.assert_allclose(lines["-"], comparison.solution.mean("Y"))
        np.testing.assert_allclose(lines["--"], comparison.ensemble.mean("Y"))


def test_steady_values_are_written_on_their_lines():
    figure = FLOW.steady_state().plot()
    assert [text.get_text() for text in figure.legends[0].texts] == ["steady state"]
    assert [ax.texts[0].get_text() for ax in figure.axes] == ["9200", "11040"]


def test_a_fits_last_point_lies_inside_its_panel():
    assert RESULTS["fit"]().plot().axes[0].get_xlim()[1] > 10.2


def test_tables_write_thousands_out():
    assert {"9200", "11040"} <= set(repr(FLOW.steady_state()).split())
    values = [-123456, 9999.7, 0.012345, 3e12, np.inf]
    assert list(map(number, values)) == ["-123500", "10000", "0.01235", "3e+12", "inf"]
