"""`infer`'s memory fits the job, or the call is refused at once."""

import tracemalloc

import numpy as np
import pytest

import lpdjax


def peak_bytes(X, y, **options):
    lpdjax.infer(X[:300], None, y[:300], **options)  # so that no import is counted
    tracemalloc.start()
    try:
        lpdjax.infer(X, None, y, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_many_classes_need_a_few_copies_of_the_rows_curvatures():
    X = np.random.default_rng(0).normal(size=(1000, 20))
    assert peak_bytes(X, np.arange(1000) % 16, family="multinomial") < 20 * 8 * 1000 * 15**2


@pytest.mark.parametrize("method", ["lpd", "calibrated"])
def test_a_tall_table_needs_a_few_copies_of_itself(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50_000, 20))
    assert peak_bytes(X, X[:, 0] + rng.normal(size=50_000), method=method) < 11 * X.nbytes


def test_more_classes_than_the_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr("lpdjax._calls.infer.device_bytes", lambda host: 10**8)
    X = np.random.default_rng(0).normal(size=(2000, 3))
    with pytest.raises(ValueError, match=r"40 classes on 2,000 rows need 0\.2 GB"):
        lpdjax.infer(X, None, np.arange(2000) % 40, family="multinomial")
