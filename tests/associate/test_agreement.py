"""On complete data, `associate` gives what the standard tools give."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import lpdjax
from lpdjax._associate.cells import cells_of
from lpdjax._associate.regression import Terms, regress
from tests.associate.limma_cases import RECORD, cases


@pytest.mark.parametrize("name", cases())
def test_it_is_limma_with_a_trend(name):
    """The figures are limma 3.54's, for the first eight columns."""
    (x, _, others, y, options), limma = cases()[name], json.loads(RECORD.read_text())[name]
    found = lpdjax.associate(np.c_[x, others] if "always" in options else x, None, y, **options)
    first = found if found.contrasts is None else found.contrasts
    for field in ("effect", "lower", "p_value"):
        wanted = limma["first_p_value" if field == "p_value" else field]
        np.testing.assert_allclose(np.atleast_2d(getattr(first, field))[0, :8], wanted, rtol=1e-5)
    np.testing.assert_allclose(found.p_value[:8], limma["p_value"], rtol=1e-5)
    np.testing.assert_allclose(found.q_value[:8], limma["q_value"], rtol=1e-5)


@pytest.mark.parametrize("blocked", [False, True])
def test_the_regressions_are_those_of_a_plain_loop(blocked):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((5, 40)) < 0.7, 1e4 + rng.normal(size=(5, 40)), np.nan)
    blocks, weights = np.arange(40) // (5 if blocked else 40), rng.uniform(0.2, 3, 40)
    terms = Terms(*rng.normal(size=(2, 2, 40)), weights, blocks if blocked else None)
    fit = regress(cells_of(np.nan_to_num(values), ~np.isnan(values)), terms)
    for j, column in enumerate(values):
        seen = ~np.isnan(column)
        design = np.c_[terms.response.T, terms.covariates.T, np.eye(8)[blocks]][seen]
        root = np.sqrt(weights[seen])
        estimator = np.linalg.pinv(design * root[:, None]) * root
        leftover = np.eye(len(root)) - design @ estimator
        variance = np.sum((root * (leftover @ column[seen])) ** 2) / np.sum(
            (leftover.T * root) ** 2
        )
        slopes = np.linalg.solve(fit.information[j], fit.score[j])
        np.testing.assert_allclose(slopes, estimator[:2] @ column[seen], rtol=1e-6)
        sandwich = estimator[:2] @ estimator[:2].T
        np.testing.assert_allclose(np.linalg.inv(fit.information[j]), sandwich, rtol=1e-6)
        assert fit.variance[j] == pytest.approx(variance)


def test_clusters_are_compared_by_their_means():
    rng = np.random.default_rng(0)
    groups, y = np.arange(36) % 12, np.arange(36) % 2
    x = rng.normal(size=(12, 50))[groups] + rng.normal(size=(36, 50))
    found = lpdjax.associate(x, None, y, family="binomial", groups=groups)
    means = lpdjax.associate(x.reshape(3, 12, 50).mean(axis=0), None, y[:12], family="binomial")
    np.testing.assert_allclose(found.p_value, means.p_value, rtol=1e-4)


def test_one_column_gets_the_t_test():
    x, y = np.random.default_rng(0).normal(size=(10, 1)), np.arange(10) % 2
    found = lpdjax.associate(x, None, y, family="binomial", level=0.8)
    plain = stats.ttest_ind(x[1::2, 0], x[::2, 0])
    assert found.p_value[0] == pytest.approx(plain.pvalue, rel=1e-5)
    assert (found.lower[0], found.upper[0]) == pytest.approx(plain.confidence_interval(0.8), 1e-5)


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(1)
    age = rng.normal(size=300)
    x = np.c_[2 * rng.normal(size=(300, 5)) + age[:, None], age]
    return rng, x, 0.3 * x[:, 0] - 0.15 * x[:, 1] + 0.4 * age


def assert_ratios(found, fits):
    coef, se = np.array([(fit.params[0], fit.bse[0]) for fit in fits]).T
    np.testing.assert_allclose(np.log(found.effect[:5]), coef, rtol=0.01, atol=1e-3)
    assert found.lower[0] < found.effect[0] < found.upper[0]
    return np.log(found.upper[:5] / found.lower[:5]) / (2 * 1.96 * se)


@pytest.mark.parametrize("stratified", [False, True])
def test_hazard_ratios_are_those_of_a_cox_model_for_each_column(cohort, stratified):
    rng, x, eta = cohort
    strata = np.arange(300) % 3 * stratified
    time, event = rng.exponential(np.exp(strata - eta)), rng.random(300) < 0.7
    y = (time, event, strata) if stratified else (time, event)
    found = lpdjax.associate(x, None, y, family="cox", always=[5])
    fits = [sm.PHReg(time, x[:, [j, 5]], event, strata=strata).fit() for j in range(5)]
    np.testing.assert_allclose(assert_ratios(found, fits), 1, atol=0.2)
    assert found.unit == "hazard ratio per unit"


def test_rate_ratios_are_those_of_a_poisson_model_for_each_column(cohort):
    rng, x, eta = cohort
    offset = rng.normal(size=300) / 2
    y = rng.poisson(np.exp(eta + offset))
    found = lpdjax.associate(x, None, y, family="poisson", always=[5], offset=offset)
    designs = [np.c_[x[:, [j, 5]], np.ones(300)] for j in range(5)]
    fits = [sm.GLM(y, each, sm.families.Poisson(), offset).fit(scale="X2") for each in designs]
    # Like the quasi-Poisson model's, the intervals allow for what the other columns add.
    np.testing.assert_allclose(assert_ratios(found, fits), 1.25, atol=0.4)
