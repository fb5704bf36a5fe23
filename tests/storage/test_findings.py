"""Saving associations and credible sets."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import lpdjax
from tests.samples import gappy
from tests.storage import sample


@pytest.mark.parametrize("name", sample.FINDINGS)
def test_a_version_4_file_opens_whole(name):
    file = sample.FINDINGS[name]
    text = lpdjax.load(file).to_frame().to_csv(float_format="%.6g", lineterminator="\n")
    assert text == file.with_suffix(".csv").read_text()


def test_each_result_comes_back_as_it_was(tmp_path):
    X, y = gappy()
    X[:, 0] = y + 1e-4 * X[:, 2]  # a p-value that float32 cannot hold
    survival = np.exp(y), np.arange(len(y)) % 3 > 0
    results = [
        *sample.findings().values(),
        lpdjax.associate(X, None, np.c_[y, -y]),
        lpdjax.associate(X, None, y > 0, family="binomial"),
        lpdjax.associate(X[:, 1:], None, survival, family=lpdjax.Cox("breslow")),
        lpdjax.credible_sets(X[:, 1:], None, y > 0, family="binomial"),
    ]
    for result in results:
        lpdjax.save(result, tmp_path / "found.lpd")
        loaded = lpdjax.load(tmp_path / "found.lpd")
        pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
        assert (repr(loaded), loaded.family) == (repr(result), result.family)


@pytest.mark.parametrize(
    ("name", "member", "change"),
    [
        ("sets", "credible_sets/lead.npy", lambda lead: lead + 99),
        ("sets", "credible_sets/error.npy", lambda error: error[0]),
        ("associations", "associations/contrasts.lower.npy", lambda lower: lower[:1]),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, name, member, change):
    with zipfile.ZipFile(sample.FINDINGS[name]) as old, zipfile.ZipFile(tmp_path / "f", "w") as new:
        np.save(changed := io.BytesIO(), change(np.load(io.BytesIO(old.read(member)))))
        for each in old.namelist():
            new.writestr(each, changed.getvalue() if each == member else old.read(each))
    with pytest.raises(ValueError, match=member.removesuffix(".npy")):
        lpdjax.load(tmp_path / "f")
