"""The native solver against FISTA, and the loading of its machine code."""

import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lpdjax
from lpdjax import Status
from lpdjax._moments import products, scaling
from lpdjax._native import layout, loading
from lpdjax._solve import driver, native, native_work
from tests.family_reference import sample
from tests.samples import gappy

FAMILIES = ["gaussian", "binomial", "multinomial", "poisson", "efron", "breslow"]
P = 70
PENALTIES = {
    "lasso": lpdjax.Lasso(),
    "net": lpdjax.ElasticNet(0.4, factors=np.r_[0, np.inf, np.linspace(0.5, 2, P - 2)]),
    "bounds": lpdjax.Lasso(lower=np.where(np.arange(P) % 2, 0, -0.2), upper=0.3),
}


def study(name, n=90):
    """X, y and options, with uneven weights, and for Cox ties and strata."""
    z, fields = sample("poisson" if name == "gaussian" else name, n, P)
    rng = np.random.default_rng(0)
    options = {"family": name, "weights": rng.integers(0, 4, n), "method": "mean"}
    if "event" not in fields:
        return z, fields["y"], options
    y = fields["y"], fields["event"], np.arange(n) % 3
    return z, y, options | {"family": lpdjax.Cox(name)}


@pytest.fixture
def unaided(monkeypatch):
    """No lambda may be left to the arrays."""
    monkeypatch.setattr(driver, "_array_round", None)


def by_fista(*given, **options):
    with mock.patch.object(native.NativeSolver, "of", return_value=None):
        return lpdjax.fit_path(*given, **options)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", FAMILIES)
def test_it_solves_every_point_as_fista_does(name, penalty, request):
    X, y, options = study(name)
    options |= {"penalty": PENALTIES[penalty], "n_lambdas": 12, "lambda_min_ratio": 0.05}
    expected = by_fista(X, None, y, tol=1e-7, **options)
    request.getfixturevalue("unaided")
    found = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    assert_array_equal(found.status, expected.status)
    assert_allclose(found.predict(X, kind="link"), expected.predict(X, kind="link"), atol=2e-4)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "multinomial", "efron"])
def test_a_large_table_is_solved_on_working_sets(name, x64, unaided, monkeypatch):
    z, fields = sample("poisson" if name == "gaussian" else name, 60, 900)
    y, family = ((fields["y"], fields["event"]), "cox") if name == "efron" else (fields["y"], name)
    options = {"family": family, "method": "mean", "lambda_min_ratio": 0.05, "tol": 1e-7}
    whole = lpdjax.fit_path(z, None, y, **options)
    monkeypatch.setattr(native, "_CACHED_BYTES", 0)
    with mock.patch.object(driver.working_set, "check", wraps=driver.working_set.check) as check:
        parts = lpdjax.fit_path(z, None, y, **options)
    assert check.call_count > 3 and parts.converged.all()
    assert_allclose(parts.predict(z, kind="link"), whole.predict(z, kind="link"), atol=2e-4)


def test_a_support_too_large_to_factorise_is_left_to_fista(monkeypatch):
    X, y, options = study("gaussian")
    expected = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    monkeypatch.setattr(native_work, "_MOST_FREE", 9)
    found = lpdjax.fit_path(X, None, y, tol=1e-7, **options)
    assert found.converged.all() and np.count_nonzero(found.coef[-1]) > 30
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-3)


@pytest.mark.parametrize("name", ["gaussian", "binomial"])
@pytest.mark.parametrize("n", [50, 700])
def test_copies_of_a_column_share_its_coefficient(name, n, unaided):
    X, y, options = study(name, n)
    alone = lpdjax.fit_path(X, None, y, lambda_min_ratio=0.1, **options)
    best = int(np.argmax(np.abs(alone.coef[-1])))
    copied = np.c_[X, X[:, best], -X[:, best]]
    coef = np.asarray(lpdjax.fit_path(copied, None, y, lambda_min_ratio=0.1, **options).coef)
    assert_allclose(
        coef[:, [best, -2, -1]], np.outer(alone.coef[:, best], [1, 1, -1]) / 3, atol=2e-3
    )


@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_a_level_that_separates_takes_no_more_steps_than_another(name, unaided):
    X, y, options = study(name)
    options["penalty"] = lpdjax.Lasso(factors=np.arange(P + 1) < P)
    level = np.arange(len(y)) % 3 == 0
    paths = [
        lpdjax.fit_path(np.c_[X, own], None, y, lambda_min_ratio=0.1, **options)
        for own in (level, level & (y == 0))
    ]
    assert all(set(np.asarray(path.status)) == {Status.CONVERGED} for path in paths)
    assert paths[1].n_iter.sum() < 2 * paths[0].n_iter.sum()


def test_the_native_column_statistics_are_those_of_float64():
    X = np.float32(1e3 + gappy(200, 30, missing=0.3)[0])
    X[:, 0], X[:, 1] = np.nan, 7
    weights = np.random.default_rng(0).integers(0, 3, 200).astype(np.float32)
    with np.errstate(all="ignore"):
        found, expected = (scaling.describe(t(X), t(weights)) for t in (np.float32, np.float64))
    for name, values in vars(expected).items():
        assert_allclose(getattr(found, name), values, rtol=1e-6, err_msg=name)


def test_pairs_are_counted_by_bits_as_by_a_product():
    rng = np.random.default_rng(0)
    observed, weights = rng.random((333, 150)) < 0.7, rng.integers(0, 4, 333) / np.float32(2)
    weights = weights.astype(np.float32)
    with mock.patch.object(products, "run", wraps=products.run) as run:
        counts = products.pair_count_tiles(observed, weights, False)(20, 50, 100)
    assert run.called
    assert_array_equal(counts, ((observed.T * weights) @ observed)[20:120, 50:150])


def test_an_array_of_the_wrong_type_never_reaches_the_machine_code():
    x, ends, sums = np.ones((3, 2), np.float32), np.ones((2, 2), np.float32), np.zeros((3, 2))
    with pytest.raises(TypeError, match="weights must be contiguous, of float32"):
        loading.run(layout.ColumnSums(x, np.ones(3), ends, sums))


@pytest.fixture
def compilations(monkeypatch):
    """Stands in for the compiler, with the code that it gave before."""
    real, calls = np.dtype(np.float32), []
    with mock.patch.object(loading, "_read", wraps=loading._read) as read:
        loading._load(real)
    paths = [call.args[0] for call in read.call_args_list]
    code = {path.name.split("-")[0]: loading._read(path) for path in paths if path.exists()}
    monkeypatch.setattr(loading, "_compile", lambda _, module: calls.append(module) or code[module])
    return calls


def test_damaged_machine_code_is_compiled_again(compilations, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        loading._load(np.dtype(np.float32))
    assert compilations.count("points") == 1
    (file,) = tmp_path.rglob("points-*")
    file.write_bytes(file.read_bytes()[:-9])
    loading._load(np.dtype(np.float32))
    assert compilations.count("points") == 2


def test_a_read_only_install_keeps_its_code_elsewhere_or_nowhere(
    compilations, tmp_path, monkeypatch
):
    (blocked := tmp_path / "file").touch()  # no folder can be made there, even by root
    for folders in ([blocked], [blocked, tmp_path / "home"], [blocked, tmp_path / "home"]):
        monkeypatch.setattr(loading, "_folders", lambda folders=folders: folders)
        assert layout.Work in loading._load(np.dtype(np.float32))
    assert compilations.count("points") == 2


def test_two_processes_can_compile_at_once_and_a_third_needs_no_numba(tmp_path):
    script = (
        "import sys, numpy as np\n"
        "from lpdjax._native import layout, loading\n"
        "loading.IN_EVERY_FIT = ()\n"
        "counts, words = np.zeros((1, 1), 'f'), np.full((1, 1), 7, np.uint64)\n"
        "loading.run(layout.PairCounts(counts, words, words, np.ones(1, 'f')))\n"
        "print(counts.item(), 'numba' in sys.modules)"
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "stdout": subprocess.PIPE}
    both = [subprocess.Popen([sys.executable, "-c", script], **options) for _ in range(2)]
    assert [each.communicate()[0].split() for each in both] == [[b"3.0", b"False"]] * 2
    (file,) = (tmp_path / "lpdjax").iterdir()
    written = file.stat().st_mtime_ns
    assert subprocess.run([sys.executable, "-c", script], **options).stdout.startswith(b"3.0")
    assert file.stat().st_mtime_ns == written
