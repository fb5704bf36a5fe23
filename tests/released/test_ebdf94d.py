"""Each name of release ebdf94d, called as it was then. The figures are that release's."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import lpdjax
from lpdjax import plot, sklearn
from tests.samples import SIGNALS, N, P, gappy

X, y = gappy()
MASK, ONES, ZEROS, GROUPS = ~np.isnan(X), np.ones(N), np.zeros(N), np.arange(N) // 2
SICK, COUNTS, GRADES = y > 1, np.round(np.exp(y / 4)), np.digitize(y, [0, 2])
TIME, EVENT, STRATA = np.exp(-y / 2), np.arange(N) % 4 > 0, np.arange(N) % 2
KEYS = "response family intercept coef selected effect method lambda mse mse_se r2 n_rows missing"
KEYS = {*KEYS.split(), "n_rows_without_response", "nested", "stability", "intervals"}


@pytest.mark.parametrize(
    ("family", "response", "method", "expected"),
    [
        (lpdjax.Gaussian(), y, lpdjax.Censored(1.0, False), [0.8991, -0.2432, 0.1115]),
        (lpdjax.Binomial(), SICK, lpdjax.Calibrated(False), [0.8587, 0.0, 0.1005]),
        (lpdjax.Poisson(), COUNTS, "censored2", [0.1239, -0.0112, 0.0]),
        (lpdjax.Cox("breslow"), (TIME, EVENT, STRATA), "mean", [0.9339, -0.143, 0.1351]),
        (lpdjax.Multinomial(3), GRADES, None, [0.6608, 0.0, 0.0]),
    ],
    ids=["gaussian", "binomial", "poisson", "cox", "multinomial"],
)
def test_families(family, response, method, expected):
    options = {"family": family, "method": method, "compile": False}
    path = lpdjax.fit_path(X, MASK, response, lambdas=[0.1], offset=None, **options)
    assert_allclose(np.asarray(path.coef).reshape(-1, P)[-1, SIGNALS], expected, atol=3e-3)
    assert path.family.name == family.name and len(path.to_frame())
    assert len(path.predict(X, MASK, "link", None)) == N
    cv = lpdjax.cv_path(X, MASK, response, 3, 1, None, groups=GROUPS, n_lambdas=8, **options)
    assert len(cv.predict(X, MASK, "response", None, rule="1se")) == N and len(cv.to_frame())
    assert np.array_equal(cv.classes, path.classes) and not cv.cut_short


def test_survival_curves():
    cv = lpdjax.cv_path(X, MASK, (TIME, EVENT, STRATA), 3, 1, "C", family="cox", offset=ZEROS)
    given = {"offset": ZEROS, "strata": STRATA}
    curves = cv.predict_survival(X, [0.5, 1], MASK, rule="min", **given)
    assert_allclose(curves, cv.path.predict_survival(X, [0.5, 1], MASK, **given)[..., cv.index_min])
    assert [lpdjax.Status.UNCERTIFIED, lpdjax.Status.SATURATED] == [6, 7]


def test_intervals_and_gaps(tmp_path):
    options = {"weights": ONES, "family": "gaussian", "tol": 1e-4, "max_iter": 999}
    found = lpdjax.infer(X, MASK, y, 0.9, SIGNALS, groups=None, compile=False, **options)
    assert_allclose(
        [found.coef, found.se], [[3.5211, -1.2564, 0.6236], [1.5763, 0.7387, 0.2699]], atol=3e-3
    )
    lpdjax.save(found, tmp_path / "found.lpd")
    assert lpdjax.load(tmp_path / "found.lpd").to_frame().equals(found.to_frame())
    assert len(found.notes) == 3
    assert plot.intervals(found, Figure().subplots(), top=2, fdr=0.1, scale=np.ones(3)).has_data()
    assert plot.abundance(X, MASK, Figure().subplots()).has_data()
    assert lpdjax.describe_gaps(X, MASK).missing == pytest.approx(1 - MASK.mean())


def test_selection():
    options = {"groups": GROUPS, "family": "binomial", "offset": ZEROS, "compile": False}
    stable = lpdjax.stability_selection(
        X, MASK, SICK, 2, 3, 0.8, n_pairs=4, assumption="r-concave", **options
    )
    boot = lpdjax.bolasso(X, MASK, SICK, 2, 8, lam=0.1, **options)
    assert stable.selected[1] and boot.selected[1] and "r-concave" in stable.bounds
    assert len(stable.to_frame()) == len(boot.to_frame()) == P


@pytest.mark.parametrize(
    ("name", "response"),
    [
        ("LogisticLasso", SICK),
        ("PoissonLasso", COUNTS),
        ("CoxLasso", np.rec.fromarrays([EVENT, TIME], names="event,time")),
    ],
    ids=["logistic", "poisson", "cox"],
)
def test_estimators(name, response):
    fixed = getattr(sklearn, name)(0.1, method="mean").fit(X, response, ONES, ZEROS)
    search = getattr(sklearn, f"{name}CV")(alphas=8, cv=3, random_state=0)
    search.fit(X, response, ONES, GROUPS, None)
    assert np.ravel(fixed.coef_)[1] > 0 and len(fixed.predict(X, ZEROS)) == N
    assert search.score(X, response, ONES) > 0.2 and search.alpha_ in search.alphas_


def test_tables_reports_and_the_command(tmp_path, run):
    table, design, model = (tmp_path / name for name in ("table.csv", "design.csv", "model.lpd"))
    names = pd.Index([f"s{i}" for i in range(N)], name="sample")
    pd.DataFrame(2 ** (X + 20), names).add_prefix("x").to_csv(table)
    notes = {"y": y, "age": TIME, "site": np.where(STRATA, "a", "b"), "pair": GROUPS, "z": ONES}
    pd.DataFrame(notes, names).to_csv(design)
    annotations = lpdjax.read_table(table, design, True, "table", None, False)
    features = annotations.drop(columns=annotations.attrs["annotations"])
    assert_allclose(features, X + 20)
    cv, given = lpdjax.cv_path(features, None, annotations["y"], method="mean"), {"method": "mean"}
    page = tmp_path / "page.html"
    lpdjax.report(cv, page, X=features, mask=None, y=y, arguments=given, title="T", notes=["N"])
    assert "x1" in page.read_text(encoding="utf-8")

    reading = "--sample-column sample --log --no-transpose --format table --keep-contaminants"
    reading = ["--samples", design, *f"{reading} --na x --decimal point --encoding utf-8".split()]
    flags = "--response y --family gaussian --groups pair --drop z --keep age --categories site"
    flags += " --min-observed 0.1 --stability --intervals --nested --json"
    outputs = ["--report", page, "--save", model, "--plots", tmp_path / "plots"]
    code, out, _ = run(*map(str, ["fit", table, *reading, *flags.split(), *outputs]))
    assert code == 0 and set(json.loads(out)) >= KEYS
    code, out, _ = run(*map(str, ["predict", model, table, *reading]))
    assert code == 0 and len(out.splitlines()) == N + 1
