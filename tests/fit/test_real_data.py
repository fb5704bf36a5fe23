import numpy as np
import pytest

import lpdjax


def first_in(path, count):
    """The first support along the path that has this many columns."""
    active = np.asarray(path.coef) != 0
    return {path.names[j] for j in np.flatnonzero(active[np.argmax(active.sum(axis=1) >= count)])}


def test_known_drug_targets_lead_the_path(real):
    proteins, drugs = real.rppa()
    proteins = proteins.loc[:, proteins.notna().mean() >= 0.5]
    lapatinib, plx4720 = (
        lpdjax.fit_path(proteins, None, drugs[name]) for name in ("Lapatinib", "PLX4720")
    )
    assert first_in(lapatinib, 2) == {"EGFR_pY1068", "HER2_pY1248"}
    assert first_in(plx4720, 1) == {"MEK1_pS217S221"}


def test_rare_columns_lead_plain_lpd_and_a_warning_names_them(real):
    proteins, drugs = real.rppa()
    with pytest.warns(lpdjax.DataWarning) as caught:
        path = lpdjax.fit_path(proteins, None, drugs["Lapatinib"])
    said = " ".join(str(warning.message) for warning in caught)
    assert all(f"{name} (6 rows)" in said for name in first_in(path, 1))
    assert "The shrink is heavy" in said


@pytest.mark.parametrize("method", ["floored", "calibrated"])
def test_the_remedies_put_lapatinibs_targets_first(real, method):
    proteins, drugs = real.rppa()
    path = lpdjax.fit_path(proteins, None, drugs["Lapatinib"], method=method)
    assert all(name.startswith(("EGFR", "HER2")) for name in first_in(path, 1))


@pytest.mark.parametrize("table", ["csf", "crime"])
def test_the_default_fit_converges_and_explains_the_response(real, table):
    X, responses = getattr(real, table)()
    y = responses.iloc[:, 0]
    path = lpdjax.fit_path(X, None, y)
    assert path.converged.all()
    assert y.corr(y * 0 + X.fillna(X.mean()).fillna(0).to_numpy() @ np.asarray(path.coef[30])) > 0.6


@pytest.mark.parametrize(
    ("table", "shape", "missing"),
    [
        ("qmdiab", (356, 756), 0.28),
        ("prostate", (202, 560), 0.82),
        ("covid", (128, 772), 0.29),
        ("mice", (1080, 77), 0.02),
        ("kirc", (478, 217), 0.03),
    ],
)
def test_the_tables_are_those_that_the_manual_describes(real, table, shape, missing):
    X, annotations = getattr(real, table)()
    assert X.shape == shape
    assert X.index.equals(annotations.index)
    assert np.mean(~np.isfinite(X.to_numpy(float))) == pytest.approx(missing, abs=0.006)
