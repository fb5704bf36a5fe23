import json
import zipfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests.samples import N, P, gappy, wide
from tests.storage import sample


def named():
    X, y = gappy()
    return pd.DataFrame(X, columns=["é", 3, *"abcdefghij"]), y


def many():
    X, y = gappy()
    return X, np.stack([y, np.where(np.arange(N) % 7, y, np.nan), y[::-1]], axis=1)


def far_from_zero():
    X, y = gappy()
    return X + 1e9, y + 1e9


def from_sums(X, mask, y):
    return lpdjax.Sums.of(X, mask, y).fit()


@pytest.mark.parametrize(
    ("data", "fit", "options"),
    [
        (named, lpdjax.cv_path, {"penalty": "relaxedlasso"}),
        (many, lpdjax.cv_path, {"method": "auto"}),
        (gappy, lpdjax.fit_path, {"method": "mean"}),
        (gappy, lpdjax.cv_path, {"method": lpdjax.Censored(1.5), "n_lambdas": 9}),
        (gappy, lpdjax.cv_ncl, {"n_radii": 4}),
        (gappy, from_sums, {}),
        (far_from_zero, lpdjax.fit_path, {}),
        (wide, lpdjax.fit_path, {}),
    ],
)
def test_a_model_comes_back_whole(tmp_path, data, fit, options):
    X, y = data()
    model = fit(X, None, y, **options)
    lpdjax.save(model, tmp_path / "model.lpd")
    loaded = lpdjax.load(tmp_path / "model.lpd")
    assert repr(loaded) == repr(model)
    before, after = (
        {key: leaf for key, leaf in jax.tree.leaves_with_path(one) if "basis" not in str(key)}
        for one in (model, loaded)
    )
    assert before.keys() == after.keys()
    assert all(np.array_equal(before[key], after[key]) for key in before)
    lpdjax.save(loaded, tmp_path / "again.lpd")
    assert_allclose(
        lpdjax.load(tmp_path / "again.lpd").predict(X), model.predict(X), rtol=0, atol=1e-4
    )


def test_a_float64_model_keeps_its_precision_once_float64_is_off(tmp_path):
    X, y = far_from_zero()
    with jax.enable_x64(True):
        model, expected = lpdjax.fit_path(X, None, y), lpdjax.fit_path(X, None, y).predict(X)
    lpdjax.save(model, tmp_path / "model.lpd")
    for one in (model, lpdjax.load(tmp_path / "model.lpd")):
        assert_allclose(one.predict(X), expected, rtol=0, atol=1e-6)


def test_the_file_holds_no_training_row(tmp_path):
    X, y = wide()
    lpdjax.save(lpdjax.fit_path(X, None, y), tmp_path / "model.lpd")
    rows = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    with np.load(tmp_path / "model.lpd") as archive:
        axes = archive["covariance/factor"].T
        assert [name for name in archive if len(y) in np.shape(archive[name])] == [
            "covariance/factor"
        ]
    # Any rotation of the rows has the same orthogonal axes, so these cannot tell them apart.
    products = axes @ axes.T
    assert_allclose(products, np.diag(np.diag(products)), atol=1e-4)
    assert np.abs(np.corrcoef(rows, axes)[: len(y), len(y) :]).max() < 0.95


def test_a_version_1_file_opens_and_predicts():
    model = lpdjax.load(Path(__file__).parent / "saved" / "version1.lpd")
    expected = json.loads((Path(__file__).parent / "saved" / "version1.json").read_text())
    rows = pd.DataFrame(expected["rows"], dtype=float)
    assert model.method == expected["method"]
    assert_allclose(model.coef, expected["coef"])
    assert_allclose(model.predict(rows), expected["predictions"], atol=1e-4)


def test_a_version_2_file_opens_and_predicts():
    model = lpdjax.load(Path(__file__).parent / "saved" / "version2.lpd")
    expected = json.loads((Path(__file__).parent / "saved" / "version2.json").read_text())
    rows = pd.DataFrame(expected["rows"], dtype=float)
    assert (model.family, model.method) == (lpdjax.Cox("breslow"), "censored")
    curves = model.predict_survival(rows, [0.5, 2], strata=["m", "f", "m"])
    assert_allclose(curves, expected["curves"], atol=1e-5)


def test_a_version_3_file_opens_and_predicts():
    model, expected = lpdjax.load(sample.MODEL), json.loads(sample.ANSWERS.read_text())
    assert (model.method, model.repeats, model.close_rivals) == tuple(expected["choice"])
    found = sample.answers(model, pd.DataFrame(expected["rows"], dtype=float))
    assert_allclose(found, expected["answers"], atol=1e-4)


def test_the_sample_can_be_made_again_in_the_same_format(tmp_path):
    sample.write(tmp_path / "model.lpd", tmp_path / "answers.json")
    with np.load(tmp_path / "model.lpd") as new, np.load(sample.MODEL) as old:
        headers = [json.loads(each["header.json"]) for each in (new, old)]
    assert headers[0].pop("written_by") == lpdjax.__version__
    assert headers[1].pop("written_by")
    assert headers[0] == headers[1]


def test_an_older_file_says_why_it_has_no_intervals_even_when_saved_again(tmp_path):
    old = lpdjax.load(Path(__file__).parent / "saved" / "version1.lpd")
    lpdjax.save(old, tmp_path / "again.lpd")
    for model in (old, lpdjax.load(tmp_path / "again.lpd")):
        with pytest.raises(ValueError, match="format version 1 or 2"):
            model.predict_interval(np.zeros((1, len(model.coef))))


def test_a_model_keeps_the_recipe_of_its_table(tmp_path):
    X, y = gappy()
    pd.DataFrame(np.exp(X)).add_prefix("p").assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    frame = lpdjax.read_table(tmp_path / "t.csv")
    model = lpdjax.cv_path(frame.drop(columns="y"), None, y, n_lambdas=5)
    lpdjax.save(model, tmp_path / "model.lpd")
    assert json.loads(lpdjax.load(tmp_path / "model.lpd").recipe) == json.loads(model.recipe)


@pytest.fixture
def saved(tmp_path):
    X, y = gappy()
    lpdjax.save(lpdjax.fit_path(X, None, y), tmp_path / "model.lpd")
    return tmp_path / "model.lpd"


def rewrite(file, changes):
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in (members | changes(members)).items():
            if content is not None:
                archive.writestr(name, content)


def test_damage_anywhere_is_an_error_or_changes_nothing(saved):
    whole, X = saved.read_bytes(), gappy()[0]
    expected = lpdjax.load(saved).predict(X)
    for position in range(0, len(whole), 101):
        for damaged in (
            whole[:position],
            whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :],
        ):
            saved.write_bytes(damaged)
            try:
                model = lpdjax.load(saved)
            except ValueError as error:
                assert "is damaged" in str(error)
            else:
                assert np.array_equal(model.predict(X), expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            lambda old: {
                "header.json": old["header.json"].replace(b'"version": 3', b'"version": 9')
            },
            "newer lpdjax",
        ),
        (lambda old: {"covariance/matrix.npy": None}, "does not hold the arrays"),
        (lambda old: {"fill/low.npy": old["path/lambdas.npy"]}, "wrong shape"),
    ],
)
def test_a_newer_or_altered_file_is_refused(saved, changes, message):
    rewrite(saved, changes)
    with pytest.raises(ValueError, match=message):
        lpdjax.load(saved)


def test_a_failed_write_leaves_the_old_file(saved, monkeypatch):
    whole, model = saved.read_bytes(), lpdjax.load(saved)

    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        lpdjax.save(model, saved)
    assert saved.read_bytes() == whole
    assert list(saved.parent.iterdir()) == [saved]
    assert model.coef.shape == (100, P)
