"""The findings in a report and in the plots."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import lpdjax
from lpdjax._measures.samples import check_samples, confounding
from tests.pages import Page


@pytest.fixture(scope="module")
def study():
    """p0 and p1 are near copies that carry the signal."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 20))
    x[:, 1] = x[:, 0] + 0.02 * rng.normal(size=60)
    y = pd.Series(2 * x[:, 0] + rng.normal(size=60), name="<b>size")
    x[:5, 2] = np.nan
    X = pd.DataFrame(x).add_prefix("p")
    return X, y, lpdjax.associate(X, None, y), lpdjax.credible_sets(X, None, y)


def test_a_page_says_why_results_seem_to_disagree(study, tmp_path, undrawn):
    X, y, tests, sets = study
    with pytest.warns(lpdjax.DataWarning):
        intervals = lpdjax.infer(X, None, y)
    lpdjax.report(tests, tmp_path / "p.html", X=X, y=y, credible_sets=sets, intervals=intervals)
    page = Page(tmp_path / "p.html")
    assert "2 columns are associated with <b>size" in page.text and "<b>size" not in page.markup
    assert set(page.table("Member").index) == {"p0", "p1"}
    assert "That q holds every other column fixed" in page.text


def test_parts_of_other_tables_or_responses_are_refused(study, tmp_path):
    X, y, tests, sets = study
    with pytest.raises(ValueError, match="credible_sets= has other columns"):
        lpdjax.report(
            lpdjax.associate(X[["p0", "p1"]], None, y), tmp_path / "p", credible_sets=sets
        )
    with pytest.raises(ValueError, match="tells of one response"):
        lpdjax.report(lpdjax.associate(X, None, np.c_[y, y]), tmp_path / "p", credible_sets=sets)
    with pytest.raises(TypeError, match="associations= cannot take"):
        lpdjax.report(tests, tmp_path / "p", associations=tests)


def test_the_plots_draw_the_results(study):
    X, y, tests, sets = study
    ax = lpdjax.plot.volcano(tests, Figure().subplots())
    (rising,) = (line for line in ax.lines if line.get_color() == "C3" and len(line.get_xdata()))
    np.testing.assert_allclose(
        rising.get_xydata(), np.c_[tests.effect, -np.log10(tests.p_value)][:2], 1e-5
    )
    ax = lpdjax.plot.heatmap(tests, X, None, y, Figure().subplots())
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert np.array_equal(ax.images[0].get_array().mask, X.iloc[np.argsort(y)][rows].isna().T)
    ax = lpdjax.plot.credible_sets(sets, Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == sorted(np.asarray(sets.probability[:2]))[::-1]


def test_samples_that_stand_out_are_flagged():
    rng = np.random.default_rng(0)
    x = rng.normal(20, 2, 300) + rng.normal(size=(20, 300)) / 2
    assert not any(check_samples(x).doubts)
    x[0, 100:], x[1], x[2] = np.nan, x[1] + 2, rng.permutation(x[2])
    assert check_samples(x).doubts == ["few values", "shifted", "unlike the others", *[""] * 17]


def test_confounding_is_an_analysis_of_variance():
    batches, y = np.arange(30) % 3, np.random.default_rng(0).normal(size=30)
    _, p_value = confounding(batches, (y + batches)[:, None])
    assert p_value == pytest.approx(stats.f_oneway(*(y + batches).reshape(10, 3).T).pvalue)
