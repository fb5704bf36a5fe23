"""A value and its gradient beside the value alone, at one lambda with n=867 and p=4183."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import lpdjax
from benchmarks import markdown
from benchmarks.speed import problems
from benchmarks.speed.timing import race_compiled


def report() -> str:
    X, y = problems.factor_model()
    lam = 0.1 * float(lpdjax.fit_path(X, None, y, n_lambdas=1).lambdas[0])
    X, y = jnp.asarray(X), jnp.asarray(y)
    probe = np.random.default_rng(1).normal(size=X.shape[1]).astype(X.dtype)

    def value(varied: dict[str, jax.Array], fixed: dict[str, jax.Array]) -> jax.Array:
        given = fixed | varied
        options = {"weights": given.get("weights"), "penalty": lpdjax.Lasso(given.get("factors"))}
        path = lpdjax.fit_path(given["X"], None, given["y"], lambdas=[lam], **options)
        return jnp.sum(path.coef[0] * probe)

    factors, weights = jnp.ones_like(X[0]), jnp.ones_like(y)
    cases = {
        "4,183 penalty factors": {"factors": factors},
        "X": {"X": X},
        "X, y, weights and factors": {"X": X, "y": y, "weights": weights, "factors": factors},
    }
    programs = jax.jit(value), jax.jit(jax.value_and_grad(value))
    rows = []
    for name, varied in cases.items():
        given = varied, {"X": X, "y": y}
        alone, both = race_compiled([functools.partial(f, *given) for f in programs])
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(both.result))
        rows.append([name, alone, both, f"{both.seconds / alone.seconds:.2g}x"])
    return markdown.table(["Gradient in", "Value", "Value and gradient", "Ratio"], rows)
