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


WORKER = """
import sys
import jax, numpy as np, lpdjax
from tests.samples import gappy
address, rank, output = sys.argv[1:]
jax.distributed.initialize(
    address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
mesh = jax.make_mesh((jax.device_count(),), ("devices",))
X, y = gappy()
path = lpdjax.fit_path(X, None, y, mesh=mesh)
replicates = lpdjax.bolasso(X, None, y, n_boot=5, lam=0.3, mesh=mesh)
np.savez(output, coef=path.coef, coefs=replicates.coefs, devices=mesh.size)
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
    X, y = gappy()
    for rank in range(2):
        found = np.load(tmp_path / f"{rank}.npz")
        assert found["devices"] == 2
        assert_allclose(found["coef"][:25], lpdjax.fit_path(X, None, y).coef[:25], atol=1e-3)
        assert_allclose(
            found["coefs"], lpdjax.bolasso(X, None, y, n_boot=5, lam=0.3).coefs, atol=1e-3
        )
