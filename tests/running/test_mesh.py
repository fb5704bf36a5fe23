import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lpdjax
from tests.samples import N, gappy


@pytest.fixture
def mesh():
    return jax.sharding.Mesh(np.array(jax.devices("cpu")).reshape(2, 2), ("hosts", "cores"))


def test_rows_are_sharded_for_the_moments(mesh):
    X, y = gappy()
    X[:16, 2] = np.nan  # one device sees none of this column
    expected = lpdjax.fit_path(X, None, y)
    traced = jax.jit(lambda X, y: lpdjax.fit_path(X, None, y, mesh=mesh))
    assert "all_reduce" in traced.lower(X, y).as_text()
    for found in (lpdjax.fit_path(X, None, y, mesh=mesh), traced(X, y)):
        assert_allclose(found.coef[:25], expected.coef[:25], atol=1e-3)


def test_responses_folds_and_replicates_are_sharded_for_the_fits(mesh):
    X, y = gappy()
    Y = np.stack([y, np.where(np.arange(N) % 5, y, np.nan), y[::-1]], axis=1)
    for run in (
        lambda **on: lpdjax.fit_path(X, None, Y, **on).coef[:, :20],
        lambda **on: lpdjax.cv_path(X, None, y, **on).score[:25],
        lambda **on: (
            lpdjax.stability_selection(X, None, y, q=3, cutoff=0.6, n_pairs=5, **on).frequency
        ),
    ):
        assert_allclose(run(mesh=mesh), run(), rtol=1e-3, atol=1e-3)


def test_the_responses_of_credible_sets_are_sharded(mesh):
    X, y = gappy()
    found, expected = (
        lpdjax.credible_sets(X, None, np.c_[y, X[:, 2]], **on) for on in ({"mesh": mesh}, {})
    )
    assert_allclose(found.probability, expected.probability, atol=0.1)


def test_associations_cannot_be_compiled():
    X, y = gappy()
    with pytest.raises(ValueError, match="cannot be compiled"):
        lpdjax.associate(X, None, y, compile=True)


def spread(**on):
    """What two processes must agree on. The workers import it."""
    X, y = gappy()
    Y, short = np.c_[y, y[::-1], -y], {"n_lambdas": 6, "lambda_min_ratio": 0.2, "tol": 1e-5}
    return {
        "path": lpdjax.fit_path(X, None, y, **short, **on).coef,
        "cv": lpdjax.cv_path(X, None, y, **short, **on).score,
        "bolasso": lpdjax.bolasso(X, None, y, n_boot=5, lam=0.3, **short, **on).coefs,
        "stability": lpdjax.stability_selection(
            X, None, y, q=3, cutoff=0.6, n_pairs=5, **on
        ).frequency,
        "associations": np.log(lpdjax.associate(X, None, Y, **on).p_value),
    }


WORKER = """
import sys
import jax, numpy as np
from tests.running.test_mesh import spread
address, rank, output = sys.argv[1:]
jax.config.update("jax_disable_most_optimizations", True)
jax.distributed.initialize(
    address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
mesh = jax.make_mesh((jax.device_count(),), ("devices",))
np.savez(output, **spread(mesh=mesh), devices=mesh.size)
jax.distributed.shutdown()
"""


def test_two_processes_give_the_single_device_result(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, address, str(rank), tmp_path / f"{rank}.npz"],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"JAX_PLATFORMS": "cpu"},
        )
        for rank in range(2)
    ]
    try:
        assert [worker.wait(timeout=300) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    expected = spread()
    for rank in range(2):
        found = np.load(tmp_path / f"{rank}.npz")
        assert found["devices"] == 2
        for name, alone in expected.items():
            assert_allclose(found[name], alone, atol=1e-3, err_msg=name)
