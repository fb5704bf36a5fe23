"""`associate`."""

from __future__ import annotations

import numpy as np
from jax.sharding import Mesh

from lpdjax._associate.flags import REASONS, Untested
from lpdjax._associate.study import Screen, Tested, findings_of
from lpdjax._base.aliases import (
    ColumnsLike,
    GroupsLike,
    MaskLike,
    NumbersLike,
    ResponseLike,
    TableLike,
)
from lpdjax._base.doors import phrase, term
from lpdjax._base.warning import DataWarning, warn
from lpdjax._base.wording import counted, labels, listing
from lpdjax._calls.findings import (
    PER_DOUBLING,
    check_level,
    covariate_flags,
    names_at,
    read_always,
    steps_of,
    unrounded,
)
from lpdjax._fit.scaled_problem import outcome_of
from lpdjax._input.arguments import progress_bar
from lpdjax._input.data import Data, check_enough_responses, read_data
from lpdjax._input.resampling import read_groups
from lpdjax._moments.rows import Rows
from lpdjax._results.associations import Associations
from lpdjax._results.intervals import RATIO_NAMES
from lpdjax._running.arrays import stack_leaves
from lpdjax._running.delivery import deliver
from lpdjax._running.executor import executing, wants_xla
from lpdjax._running.mesh import gathered, own_share, read_mesh
from lpdjax._running.record import fields_of
from lpdjax._running.tracing import fetch, is_eager
from lpdjax._solve.families.family import Family

_FEWEST_ROWS, _FEWEST_GROUPS = 3, 2


def associate(
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    *,
    family: Family | str = "gaussian",
    always: ColumnsLike | None = None,
    groups: GroupsLike | None = None,
    weights: NumbersLike | None = None,
    offset: NumbersLike | None = None,
    level: float = 0.95,
    progress: bool = True,
    compile: bool | None = None,
    mesh: Mesh | None = None,
) -> Associations:
    """Test each column against the response, from its values and from its missing values.

    This is differential abundance: one test a column, with no other column held fixed. On complete
    data it is limma's moderated t-test with a trend. Where gaps follow abundance, as under a
    detection limit, being missing counts as evidence too, so a protein that is absent from one
    class is found. Nothing is imputed. It works from three rows against three, on the host.

    Examples:
        >>> import numpy as np, lpdjax
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(22, 2, size=300) + rng.normal(size=(20, 300))
        >>> X[:, 5] = np.repeat([22, 17], 10) + rng.normal(size=20)  # falls below the limit
        >>> found = lpdjax.associate(X, X > 20, np.repeat([0, 1], 10), family="binomial")
        >>> int(np.nanargmin(found.q_value)), found.n_seen_by_class[:, 5].tolist()
        (5, [10, 0])

    Args:
        X: As in `fit_path`. Intensities should be logged and normalised.
        mask: As in `fit_path`.
        y: As in `fit_path`. A row is left out of the tests of a response that it lacks.
        family: As in `fit_path`. Later classes are compared with the first.
        always: The names or positions of columns that every test adjusts for, such as age and
            batch, or p booleans. Rows that lack one are left out.
        groups: One label a row, such as the patient. Rows are compared within their group where
            the response differs there, as in a paired test; and groups are compared by their
            means, so that replicates do not count as patients.
        weights: One number a row, not negative. Only their ratios count, as in `infer`.
        offset: As in `fit_path`. For classes it is one more covariate.
        level: The chance that an interval covers its effect.
        progress: As in `fit_path`.
        compile: The tests always run on the host, so True is an error.
        mesh: The responses are spread over the processes that own its devices.

    Returns:
        An `Associations`.

    References:
        Smyth (2004). Linear models and empirical Bayes methods for assessing differential
        expression in microarray experiments. Statistical Applications in Genetics and Molecular
        Biology 3(1).

        Heckman (1979). Sample selection bias as a specification error. Econometrica 47(1).
    """
    if not is_eager((X, mask, y, groups, weights, offset, level)):
        raise TypeError(
            "associate chooses its steps from the data, so call it outside jit, vmap and grad. "
            "For many responses, give y a column for each."
        )
    if wants_xla(compile, 0):
        raise ValueError("associate chooses its steps from the data, so it cannot be compiled.")
    check_level(level)
    data = read_data(X, mask, y, weights, family, offset)._replace(dtype=np.dtype(np.float64))
    covariates, (_, p) = read_always(always, data), data.x.values.shape
    with executing(False, data.x.values.shape):
        rows = fetch(data.rows(data.terms(center=False)))
        data = _with_covariates(data, rows, covariates)
        purpose = phrase("associate", command="A test")
        check_enough_responses(data, _FEWEST_ROWS, purpose)
        study = Screen(
            x=rows.x,
            always=np.isin(np.arange(p), covariates),
            clinical=covariate_flags(data, covariates),
            groups=None if groups is None else read_groups(groups, data, _FEWEST_GROUPS, purpose),
            family=data.outcome.family,
            n_classes=len(data.outcome.classes or ()),
            level=float(level),
        )
        each, own = [], own_share(rows.y.shape[1], mesh := read_mesh(mesh))
        with progress_bar(len(own), "response", progress) as advance:
            for response in rows.y.T[own]:
                outcome = outcome_of(response[:, None], np.asarray(data.weights), rows.annotations)  # type: ignore[arg-type]
                each.append(findings_of(study, outcome))
                advance(1)
    result = _result(gathered(stack_leaves(each), rows.y.shape[1], mesh), study, data, rows)
    _warn_of(result, data)
    return deliver(result, data.x.dtype, data.single)


def _with_covariates(data: Data, rows: Rows, covariates: np.ndarray) -> Data:
    """With weight 0 on the rows that lack one."""
    gaps = np.isnan(rows.x[:, covariates]) & (rows.weights > 0)[:, None]
    if lacking := int(gaps.any(axis=1).sum()):
        names = listing(labels(data.x.names, covariates[gaps.any(axis=0)]))
        if np.count_nonzero(rows.weights) - lacking < _FEWEST_ROWS:
            raise ValueError(f"Fewer than {_FEWEST_ROWS} rows have every covariate; see {names}.")
        warn(f"{counted(lacking, 'row')} left out, for lack of the covariate {names}.", DataWarning)
    return data._replace(weights=np.where(gaps.any(axis=1), 0, data.weights))


def _result(found: Tested, study: Screen, data: Data, rows: Rows) -> Associations:
    fields = fields_of(found)
    tests, contrasts = (
        each and each._replace(p_value=unrounded(each.p_value), q_value=unrounded(each.q_value))
        for each in (fields.pop("tests"), fields.pop("contrasts"))
    )
    return Associations(
        **fields_of(tests),
        **fields,
        contrasts=contrasts,
        level=np.full(len(found.rho), study.level),  # type: ignore[arg-type]
        names=data.x.names,
        response_names=data.y.names,
        family=study.family,
        always=names_at(data.x.names, np.flatnonzero(study.always)),
        classes=data.outcome.classes,
        units=tuple(_unit(study, step) for step in steps_of(data, rows, np.arange(len(rows.x.T)))),
    )


def _unit(study: Screen, step: str) -> str:
    if study.n_classes:
        return "log2 fold change" if step == PER_DOUBLING else "difference in means"
    if study.family.name in RATIO_NAMES:
        return f"{RATIO_NAMES[study.family.name]} ratio {step}"
    return f"{'log2 fold change' if step == PER_DOUBLING else 'change'} per unit of the response"


def _warn_of(result: Associations, data: Data) -> None:
    flag = np.asarray(result.flag)
    if (idle := np.flatnonzero(flag.all(axis=1))).size:
        which = "" if data.single else f" against {listing(labels(data.y.names, idle))}"
        common = np.bincount(flag[idle].ravel(), flag[idle].ravel() > Untested.COVARIATE).argmax()
        reason = REASONS[Untested(int(common) or Untested.COVARIATE)]
        if common == Untested.CONFOUNDED:
            reason = f"{term('y')} is constant, or is determined by the covariates and groups"
        warn(f"No column could be tested{which}: {reason}.", DataWarning)
    elif (panel := np.flatnonzero((flag == Untested.NOT_RUN).any(axis=0))).size and data.single:
        warn(
            f"{counted(len(panel), 'column')} could not be tested, such as "
            f"{listing(labels(data.x.names, panel[:3]))}. The same rows lack them all, as if a "
            "panel was not run, and in the other rows the response does not vary.",
            DataWarning,
        )
