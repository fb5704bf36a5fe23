import io

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

import lpdjax
from lpdjax import plot
from lpdjax._results.ncl_path import ncl_path_of
from tests import family_reference, samples

matplotlib.use("agg")

NAMES = [f"x{j}" for j in range(samples.P)]
NAMES[1], NAMES[4] = "_hidden", r"cost $\nope$"


@pytest.fixture(scope="module")
def data():
    X, y = samples.gappy()
    return pd.DataFrame(X, columns=NAMES), y


@pytest.fixture(scope="module")
def cv(data):
    return lpdjax.cv_path(data[0], None, data[1])


@pytest.fixture
def ax():
    """Axes whose figure must still draw when the test is over."""
    figure = Figure(layout="constrained")
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), format="png")


def texts(artists):
    return [artist.get_text() for artist in artists]


def named_lines(ax):
    lines = [line for line in ax.lines if line.get_linewidth() > 1]
    return dict(zip(texts(ax.get_legend().get_texts()), lines, strict=True))


def test_path_names_the_first_columns_to_enter(cv, ax):
    assert plot.path(cv.path, ax, top=3) is ax
    coef, lines = np.asarray(cv.path.coef), named_lines(ax)
    entry = np.where(coef.any(axis=0), np.argmax(coef != 0, axis=0), len(coef))
    assert [entry[NAMES.index(name)] for name in lines] == sorted(entry)[:3]
    assert "_hidden" in lines
    for name, line in lines.items():
        np.testing.assert_array_equal(line.get_xdata(), cv.lambdas)
        np.testing.assert_array_equal(line.get_ydata(), coef[:, NAMES.index(name)])
    assert ax.xaxis_inverted()


def test_path_matches_a_scale_by_name(cv, data, ax):
    lines = named_lines(plot.path(cv, ax, top=samples.P, scale=data[0].std()[::-1]))
    expected = np.asarray(cv.path.coef)[:, 4] * data[0].std().iloc[4]
    np.testing.assert_allclose(lines[NAMES[4]].get_ydata(), expected)


def test_unsolved_points_are_left_out_and_counted(cv, ax):
    solved = np.arange(100) < 90
    plot.path(cv.path._replace(converged=solved), ax)
    assert "10 unsolved points" in ax.get_xlabel()
    np.testing.assert_array_equal(np.isfinite(named_lines(ax)["_hidden"].get_ydata()), solved)
    curve = plot.cv(cv._replace(converged=solved), Figure().add_subplot())
    assert len(curve.lines[0].get_xdata()) == 90


def test_an_empty_path_and_a_lambda_of_zero(cv, ax):
    empty = cv.path._replace(coef=np.zeros((100, samples.P)), lambdas=np.linspace(1, 0, 100))
    plot.path(empty, ax)
    assert ax.get_legend() is None
    assert min(ax.get_xlim()) <= 0


def test_cv_shows_the_scores_their_errors_and_both_lambdas(cv, ax):
    assert plot.cv(cv, ax) is ax
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_array_equal(points.get_ydata(), cv.score)
    lengths = [np.ptp(segment[:, 1]) for segment in bars.get_segments()]
    np.testing.assert_allclose(lengths, 2 * np.asarray(cv.se), rtol=1e-5)
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [cv.lambda_min, cv.lambda_1se]


def test_a_multinomial_shows_one_class_or_each_columns_strongest(ax):
    X, y = family_reference.table("multinomial")
    labels = np.array(["a", "b", "$c^$"])[y]
    path = lpdjax.fit_path(X, None, labels, family="multinomial", lambdas=[0.2, 0.05])
    coef = np.asarray(path.coef)[:, 1]  # the classes are sorted, and the signal is strongest in "a"
    np.testing.assert_array_equal(named_lines(plot.path(path, ax))["0 (a)"].get_ydata(), coef[:, 0])
    ax.clear()
    lines = named_lines(plot.path(path, ax, of_class="a"))
    np.testing.assert_array_equal(lines["1"].get_ydata(), coef[:, 1])
    assert "of class $c^$" in plot.path(path, ax, of_class="$c^$").get_ylabel()
    with pytest.raises(ValueError, match="of_class must be one of"):
        plot.path(path, ax, of_class=0)


@pytest.mark.parametrize(
    ("family", "scoring", "label"),
    [
        ("gaussian", "corrected", "corrected score"),
        ("gaussian", "prediction", "held-out squared error"),
        ("poisson", None, "held-out deviance"),
        ("binomial", "auc", "held-out AUC"),
        ("binomial", "class", "held-out share misclassified"),
        ("cox", "C", "held-out concordance"),
    ],
)
def test_each_score_is_named_for_what_it_is(family, scoring, label):
    X, y = family_reference.table("poisson" if family == "gaussian" else family)
    cv = lpdjax.cv_path(X, None, y, 2, scoring=scoring, family=family, lambdas=[0.2, 0.1])
    assert plot.cv(cv, Figure().add_subplot()).get_ylabel() == label


def test_ncl_is_drawn_against_its_rising_radii(cv, ax):
    radii = np.geomspace(0.1, 10, 100)
    path = cv.path._replace(lambdas=radii)
    ncl = ncl_path_of(path, cv.converged, cv.score, cv.se, np.array(60), np.array(40))
    np.testing.assert_array_equal(named_lines(plot.path(ncl, ax))["_hidden"].get_xdata(), radii)
    curve = plot.cv(ncl, Figure().add_subplot())
    assert (curve.get_xlabel(), curve.get_ylabel()) == ("radius", "corrected score")
    assert [line.get_xdata()[0] for line in curve.lines[-2:]] == [radii[60], radii[40]]
    assert not ax.xaxis_inverted() and not curve.xaxis_inverted()


def test_one_of_many_responses(cv, ax):
    many = jax.tree.map(lambda leaf: np.stack([np.zeros_like(leaf), leaf]), cv)
    many = many._replace(path=many.path._replace(response_names=("a", "b")))
    for response in ("b", 1):
        drawn = plot.cv(many, Figure().add_subplot(), response=response)
        np.testing.assert_array_equal(drawn.lines[0].get_ydata(), cv.score)
    assert len(named_lines(plot.path(many, ax, response="b"))) == 8
    with pytest.raises(ValueError, match="has 2 responses"):
        plot.path(many, ax)


@pytest.mark.parametrize(
    "select",
    [
        lambda X, y: lpdjax.bolasso(X, None, y, n_boot=10),
        lambda X, y: lpdjax.stability_selection(X, None, y, q=4, cutoff=0.6, n_pairs=5),
    ],
    ids=["bolasso", "stability"],
)
def test_frequencies_are_ranked_with_the_selected_in_colour(data, ax, select):
    result = select(*data)
    assert plot.frequencies(result, ax, top=samples.P) is ax
    bars = dict(zip(texts(ax.get_yticklabels()), ax.patches, strict=True))
    assert [bar.get_width() for bar in bars.values()] == sorted(result.frequency, reverse=True)
    coloured = {name for name, bar in bars.items() if bar.get_facecolor() == to_rgba("C0")}
    assert coloured == set(result.columns) != set()
    assert ax.lines[0].get_xdata()[0] == result.cutoff


def test_gaps_draws_the_mask_and_counts_every_cell(ax):
    X = samples.wide()[0]
    assert plot.gaps(np.nan_to_num(X), ~np.isnan(X), ax, max_columns=100) is ax
    np.testing.assert_array_equal(ax.images[0].get_array(), np.isnan(X)[:, ::4])
    for axis, panel in enumerate(ax.figure.axes[1:]):
        counts = np.isnan(X).sum(axis=axis)
        assert sum(bar.get_height() for bar in panel.patches) == len(counts)
        for bar in panel.patches:
            inside = np.abs(counts - bar.get_center()[0]) < bar.get_width() / 2
            assert bar.get_height() == inside.sum()


def test_gaps_on_new_or_freely_placed_axes(data):
    assert texts(plot.gaps(data[0]).get_xticklabels()) == NAMES
    matplotlib.pyplot.close()
    placed = Figure().add_axes((0.5, 0.5, 0.4, 0.4))
    plot.gaps(np.ones((3, 2)), ax=placed)
    assert [min(panel.get_position().p0) >= 0.5 for panel in placed.figure.axes] == [True] * 3


def test_the_wrong_kind_of_result_is_named(cv):
    with pytest.raises(TypeError, match="result of cv_path or cv_ncl, got Path"):
        plot.cv(cv.path)
    with pytest.raises(TypeError, match="bolasso or stability_selection, got CVPath"):
        plot.frequencies(cv)
