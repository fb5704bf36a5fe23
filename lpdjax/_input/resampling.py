"""How rows are to be drawn: the key, the groups and the folds."""

import numbers
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpdjax._base.aliases import GroupsLike
from lpdjax._base.doors import term
from lpdjax._base.warning import DataWarning, warn
from lpdjax._input.data import Data, answered_rows, check_enough_responses
from lpdjax._input.labels import read_row_labels
from lpdjax._options.checks import check_count
from lpdjax._resample.draws import Draws
from lpdjax._resample.folds import Folds
from lpdjax._running.arrays import namespace
from lpdjax._running.tracing import fetch, is_traced

_FEWEST_SETS, _LARGEST_SET = 10, 6  # strata this many and on average this small are matched sets


def read_seed(key: Any) -> Any:
    """Two words of seed, from None, an integer, or a JAX key of any kind."""
    if key is None or (isinstance(key, int | np.integer) and not isinstance(key, bool)):
        return np.array(divmod(int(key or 0) % 2**64, 2**32), np.uint32)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or key.ndim != 1 or not 1 <= len(key) <= 4:
        raise TypeError(
            f"{term('key')} must be one jax.random.key, an integer or None; got {key!r}."
        )
    key = fetch(key)
    if len(key) == 2:
        return key
    # The two halves of an "rbg" key are equal, so they must not simply cancel.
    words = namespace(key).pad(key, (0, 4 - len(key)))
    return words[:2] + words[2:][::-1] * np.uint32(0x9E3779B9)


def read_groups(groups: GroupsLike | None, data: Data, minimum: int, purpose: str) -> Any:
    """Each row's group, numbered from 0; None if every row is its own."""
    n = len(data.weights)
    if groups is None:
        return _matched_sets(data, minimum)
    if is_traced(groups):
        groups = jnp.asarray(groups)
        if groups.shape != (n,):
            raise ValueError(f"groups must hold one label for each of the {n} rows.")
        return jnp.unique(groups, return_inverse=True, size=n)[1].astype(np.int32)
    codes = read_row_labels(data.per_row(groups, "groups"), "groups", n, data.x.used)[1]
    answered = answered_rows(data)
    columns = [slice(None)] if answered is None else answered.T
    if (fewest := min(len(np.unique(codes[own])) for own in columns)) < minimum:
        raise ValueError(
            f"{purpose} needs at least {minimum} groups with a response, but there are {fewest}. "
            f"Check that {term('groups')} names the patient or the batch"
            + (f", or lower {term('folds')}." if "folds" in purpose and fewest > 1 else ".")
        )
    return codes


def _matched_sets(data: Data, minimum: int) -> Any:
    """Cox strata as groups, if they are so small that a part of one compares no rows."""
    strata, answered = data.annotations.strata, answered_rows(data)
    if strata is None or answered is None or is_traced(strata):
        return None
    count = len(np.unique(np.asarray(strata)[answered[:, 0]]))
    if count < max(minimum, _FEWEST_SETS) or answered.sum() > _LARGEST_SET * count:
        return None
    return np.unique(strata, return_inverse=True)[1].astype(np.int32)


def read_folds(
    folds: Any, key: int | jax.Array | None, groups: GroupsLike | None, data: Data, repeats: int = 1
) -> Folds:
    """From a count, one label a row, a scikit-learn splitter, or pairs of positions."""
    n = len(data.weights)
    if is_traced((folds, repeats)):
        raise TypeError("folds and repeats set shapes, so under jit they must be static.")
    check_count("repeats", repeats)
    if isinstance(folds, numbers.Number):
        check_count("folds", folds, minimum=2)
        count = int(folds)  # type: ignore[call-overload]
        purpose = f"Cross-validation in {count} folds"
        fewer = f" Lower {term('folds')}." if count > 3 else ""
        check_enough_responses(data, max(count, 3 + (count == 2)), purpose, fewer)
        codes = read_groups(groups, data, count, purpose)
        size, draws = _largest_fold(codes, n, count), Draws(read_seed(key), codes)
        return Folds(count * int(repeats), size, draws, repeats=int(repeats))
    if repeats > 1:
        raise ValueError(
            "repeats draws the folds again, so it needs a number of folds, not given ones. "
            "Pass a number, or a splitter that repeats itself, such as RepeatedKFold."
        )
    codes = read_groups(groups, data, 2, "Cross-validation")
    draws = Draws(read_seed(key), codes)
    if hasattr(folds, "split") and not isinstance(folds, str):
        with warnings.catch_warnings():  # a splitter that ignores the groups gets our own warning
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            folds = list(folds.split(data.x.values, _splitting_target(data), codes))
    if isinstance(folds, Iterator):
        folds = list(folds)
    if isinstance(folds, list | tuple) and folds and isinstance(folds[0], list | tuple):
        splits = _read_splits(folds, n)
        names: Any = range(len(splits))
        result = Folds(len(splits), int(splits[:, 1].sum(axis=1).max()), draws, splits=splits)
    else:
        labels: Any
        names, labels = read_row_labels(data.per_row(folds, "folds"), "folds", n, data.x.used)
        if len(names) < 2:
            raise ValueError(f"{term('folds')} must have at least 2 different labels.")
        held = labels[None] == np.arange(len(names))[:, None]
        splits, names = np.stack([~held, held], axis=1), names.tolist()
        result = Folds(len(names), int(held.sum(axis=1).max()), draws, labels)
    if answered_rows(data) is not None:
        _check_splits(splits, names, codes, data)
    return result


def _largest_fold(groups: Any, n: int, count: int) -> int:
    if groups is None or is_traced(groups):
        return -(-n // count) if groups is None else n
    sizes = np.sort(np.bincount(groups))[::-1]
    return int(sizes[: -(-len(sizes) // count)].sum())


def _splitting_target(data: Data) -> Any:
    """What a stratified splitter should keep in proportion."""
    if data.annotations.event is not None:
        return data.annotations.event
    if is_traced(data.y.values):
        return None
    y = data.y.values[:, 0] if data.y.values.shape[1] == 1 else data.y.values
    return y if data.outcome.classes is None else np.nan_to_num(y, nan=-1).astype(int)


def _read_splits(pairs: Sequence[Any], n: int) -> Any:
    splits = np.zeros((len(pairs), 2, n), np.int32)
    try:
        for split, (training, held) in zip(splits, pairs, strict=True):
            split[0] = np.bincount(np.arange(n)[np.asarray(training)], minlength=n)
            split[1, np.asarray(held)] = 1
    except (IndexError, ValueError):
        raise ValueError(
            f"Each split in {term('folds')} must be a pair (train, test) of positions among the "
            f"{n} rows."
        ) from None
    return splits


def _check_splits(splits: np.ndarray, names: Any, groups: Any, data: Data) -> None:
    used = data.weights > 0
    for (training, held), name in zip(splits > 0, names, strict=True):
        own = data._replace(weights=np.where(training, data.weights, 0))
        check_enough_responses(own, 2, f"The fit without fold {name!r}")
        if (
            groups is not None
            and not is_traced(groups)
            and np.isin(groups[held & used], groups[training & used]).any()
        ):
            warn(
                f"Fold {name!r} holds out only part of a group, so its score is too hopeful. "
                f"Pass a count as {term('folds')}, or a splitter such as GroupKFold.",
                DataWarning,
            )
            return
