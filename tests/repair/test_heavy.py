"""Whether `auto` tries plain LPD, which it judges first on the sparsest columns."""

import numpy as np
import pytest

from lpdjax._fit import methods
from lpdjax._moments.observations import Averaging
from lpdjax._moments.rows import Rows
from tests import reference


@pytest.mark.parametrize(
    ("sparse", "others", "widths"),
    [(0.8, 0.0, [60]), (0.2, 0.2, [60, 300]), (0.05, 0.0, [60, 300])],
)
def test_the_sparsest_columns_give_the_whole_tables_verdict(sparse, others, widths, monkeypatch):
    rng, seen, shrink = np.random.default_rng(0), [], methods.shrink
    X = rng.normal(size=(30, 1)) + rng.normal(size=(30, 300))
    X[rng.random(X.shape) < np.repeat([others, sparse], [240, 60])[None]] = np.nan
    monkeypatch.setattr(methods, "_SPARSEST", 60)
    monkeypatch.setattr(
        methods, "shrink", lambda *given, **how: seen.append(len(given[1])) or shrink(*given, **how)
    )
    rows = Rows(X, X[:, :1], np.ones(30))
    enters = methods.LPD()._enters(methods.Contest(rows, Averaging(), False, None))
    min_eigenvalue = np.linalg.eigvalsh(reference.moments(X, np.arange(30.0)).gram)[0]
    assert enters == (0.01 - min_eigenvalue <= 2) and seen == widths
