"""The native passes over a table, and the loading of machine code."""

import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lpdjax._moments import products, scaling
from lpdjax._native import layout, loading
from tests.samples import gappy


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
