"""The native passes over a table, and the loading of machine code."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import lpdjax
from lpdjax._moments import products, scaling
from lpdjax._moments.gram import DenseGram
from lpdjax._native import layout, loading
from lpdjax._running import threads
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


def test_the_native_standardisation_has_the_bits_of_the_arrays():
    X = np.float32(gappy(300, 200)[0])
    X[:, 0], X[:, 1], X[0, 2], X[1, 2] = np.nan, 7, np.inf, np.inf
    used = np.arange(300) % 3 > 0
    units = scaling.scaling_for(scaling.describe(X[2:], np.float32(used[2:])), True, True)
    with mock.patch.object(scaling, "run", wraps=scaling.run) as run:
        found = units.apply(X, used)
        expected = np.vstack([units.apply(X[i : i + 1], used[i : i + 1]) for i in range(300)])
    assert run.call_count == 1
    assert_array_equal(found, expected)


@pytest.mark.parametrize("p", [1, 40, 41, 42, 43])
def test_the_product_with_one_triangle_is_that_with_the_matrix(p):
    half, vectors = np.split(np.random.default_rng(0).standard_normal((p + 3, p), "f"), [p])
    matrix = half + half.T
    assert_allclose(DenseGram(matrix).apply_to_few(vectors), vectors @ matrix, atol=1e-4)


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

    def compile(_, modules):
        calls.extend(modules)
        return {module: code[module] for module in modules}

    monkeypatch.setattr(loading, "_compile", compile)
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


@pytest.fixture
def unloaded(monkeypatch):
    """Makes this process one that has loaded nothing yet."""

    def forget():
        monkeypatch.setattr(loading, "_loads", {})
        monkeypatch.setattr(loading, "_failures", [])

    return forget


def every_native_user():
    X, y = gappy(80, 260, missing=0.1)[:2]
    path = lpdjax.fit_path(X, None, y, n_lambdas=5, lambda_min_ratio=0.3, tol=1e-6)
    intervals = lpdjax.infer(X[:, :8], None, y, method="calibrated").to_frame()
    return path.coef, path.shrinkage.min_eigenvalue, intervals[["lower", "upper"]].to_numpy()


def test_without_llvmlite_the_results_are_the_same_after_one_warning(unloaded, monkeypatch):
    expected = every_native_user()
    unloaded()
    monkeypatch.setitem(sys.modules, "llvmlite.binding", None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = every_native_user()
    (said,) = (str(each.message) for each in caught if each.category is RuntimeWarning)
    assert "cannot run its native code" in said and "llvmlite" in said
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in compiler sends itself signals")
@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_a_compiler_that_is_stopped_is_not_run_again_here(ending, unloaded, tmp_path, monkeypatch):
    unloaded()
    (python := tmp_path / "python").write_text(f"#!/bin/sh\nkill -{getattr(signal, ending)} $$")
    python.chmod(0o700)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setattr(sys, "stderr", terminal := mock.Mock(isatty=lambda: True))
    if ending == "SIGINT":
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # if it was ignored
        with pytest.raises(KeyboardInterrupt):
            loading.is_available(np.float32)
        signal.signal(signal.SIGINT, handler)
        assert not loading._loads
    else:
        with pytest.warns(RuntimeWarning, match="the compiler ended with status -9"):
            assert not loading.is_available(np.float32)
    assert "compiling for float32" in terminal.write.call_args_list[0].args[0]


def test_machine_code_that_fails_its_test_is_neither_run_nor_kept(
    compilations, unloaded, tmp_path, monkeypatch
):
    unloaded()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.warns(RuntimeWarning, match="failed its test"):
        assert not loading.is_available(np.float64)  # it is handed the code for float32
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="PR_SET_MDWE is Linux's")
def test_where_executable_memory_is_refused_nothing_is_linked():
    script = (
        "import ctypes; from lpdjax._native.loading import is_available\n"
        "print(ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) == 0 and is_available('f'))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False"]


def test_two_zipped_versions_keep_their_machine_code_apart(tmp_path):
    script = (
        "import numpy as np; from lpdjax._native import loading\n"
        "loading._read = lambda path: exit(print(loading.__file__, path.name))\n"
        "loading._load(np.dtype('f'))"
    )
    for part in ("_base", "_native"):
        source, skip = Path(lpdjax.__file__).with_name(part), shutil.ignore_patterns("__pycache__")
        shutil.copytree(source, tmp_path / "source/lpdjax" / part, ignore=skip)
    shutil.copy(lpdjax.__file__, tmp_path / "source/lpdjax")
    names = set()
    for version in ("old", "new"):
        (tmp_path / "source/lpdjax/_native/points.py").write_text(f"# {version}")
        archive = shutil.make_archive(tmp_path / version, "zip", tmp_path / "source")
        settings = os.environ | {"PYTHONPATH": archive}
        said = subprocess.check_output([sys.executable, "-Pc", script], env=settings, text=True)
        assert said.startswith(archive)
        names.add(said.split()[-1])
    assert len(names) == 2


def test_blas_is_left_as_it_was_by_threads_that_end_in_the_order_they_began(monkeypatch):
    monkeypatch.setattr(threads, "cpu_count", lambda: 4)
    first_began, second_began = threading.Event(), threading.Event()

    def first():
        with threads.blas_threads_shared(2):
            first_began.set()
            second_began.wait(10)

    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    original = threadpool_limits(4, "blas")
    with threadpool_limits(4, "blas"):  # its end gives up this thread's control of OpenBLAS
        before = counts()
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(first)
        first_began.wait(10)
        with threads.blas_threads_shared(4):
            second_began.set()
            ended.result()
        after = counts()
    with original:
        assert after == before
