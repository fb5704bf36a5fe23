"""How far detection follows abundance.

A value is seen when a latent normal variable is above its column's threshold, and rho is that
variable's correlation with the value (Heckman 1979): 0 for gaps at random, and 1 for a sharp
limit. Let a share Phi(z) of a column be seen, with standard deviation s, and m = phi(z) / Phi(z):

    kappa = 1 - rho^2 m (m + z)    what is left of the variance, and of a shift, in the values seen
    phi(z) rho sqrt(kappa) / s     the rise in the share seen, for a shift of 1

One rho serves the table. Three signs of it can each be hidden by the way a table was made, and
none appears by itself, so the largest that is beyond chance is taken.
"""

from typing import NamedTuple

import numpy as np

from lpdjax._associate.cells import Centred, ratio

_BEYOND_CHANCE = 3.0  # standard errors
_COMPONENTS = 3
_ENOUGH_COLUMNS, _ENOUGH_CELLS = 500, 250_000
_OWN_SKEW = 0.2  # the standard deviation of the mean skewness of a table with no limit
_GRID = np.linspace(0, 1, 101)


class Threshold(NamedTuple):
    """Of each column, from its share of rows seen."""

    z: np.ndarray
    density: np.ndarray
    mills: np.ndarray

    def kappa(self, rho: float | np.ndarray) -> np.ndarray:
        return 1 - rho**2 * self.mills * (self.mills + self.z)

    def skewness(self, rho: float | np.ndarray) -> np.ndarray:
        z, m = self.z, self.mills
        return rho**3 * m * ((m + z) * (2 * m + z) - 1) / self.kappa(rho) ** 1.5


def threshold_of(share: np.ndarray) -> Threshold:
    from scipy import special

    share = np.clip(share, 1e-12, 1)
    z = np.minimum(special.ndtri(share), 40)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return Threshold(z, density, density / share)


def learn_rho(
    cells: Centred,
    indicator: Centred,
    gappy: np.ndarray,
    share: np.ndarray,
    sd: np.ndarray,
    response: np.ndarray,
) -> float:
    """From the columns of positive `sd`. `indicator` says where the `gappy` ones were seen."""
    used = np.flatnonzero(sd > 0)
    if not np.any(share[used] < 1):
        return 0.0
    across = _across_columns(share[used], cells.means[used], sd[used])
    # In the order of their means, so that the order they came in does not matter.
    used = used[np.argsort(cells.means[used])]
    used = used[:: max(1, len(used) // max(_ENOUGH_COLUMNS, _ENOUGH_CELLS // response.shape[1]))]
    some, has_gaps = cells.take(used), np.isin(used, gappy)
    z = ratio(some.centred, np.sqrt(np.sum(some.centred**2, axis=1) / some.count)[:, None])
    detections = np.zeros_like(z)
    detections[has_gaps] = indicator.take(np.searchsorted(gappy, used[has_gaps])).centred
    response = np.linalg.qr(response.T - response.mean(axis=1))[0].T
    within = _within_columns(z, some.flags, detections, share[used], response)
    # A limit's lowest rows can pass for a panel not run, which would overstate its columns' shares.
    sure = np.isclose(share[used], some.count / z.shape[1])
    sure |= sure.mean() < 0.5
    return max(across, within, _from_skewness(z[sure], some.count[sure], share[used][sure]))


def _across_columns(share: np.ndarray, means: np.ndarray, sd: np.ndarray) -> float:
    """Where columns share a limit, those of low mean are seen less: z rises by rho / sd a unit."""
    if len(share) < 3 or np.ptp(share) == 0 or np.ptp(means) == 0:
        return 0.0
    ranks = [np.searchsorted(np.sort(each), each) for each in (share, means)]
    if np.corrcoef(ranks[0], ranks[1])[0, 1] * np.sqrt(len(share) - 1) < _BEYOND_CHANCE:
        return 0.0
    at, gappy = threshold_of(share), share < 1
    kappa = threshold_of(share[gappy]).kappa(_GRID[:, None])
    slopes = _GRID * np.median(np.sqrt(kappa) / sd[gappy], axis=1)
    rho = _first_reaching(slopes, _probit_slope(share, means))
    for _ in range(3):  # the means of what was seen are too high, by an amount that rho sets
        true_means = means - rho * at.mills * sd / np.sqrt(at.kappa(rho))
        rho = (rho + _first_reaching(slopes, _probit_slope(share, true_means))) / 2
    return rho


def _probit_slope(share: np.ndarray, x: np.ndarray) -> float:
    from scipy import special

    design = np.c_[np.ones_like(x), (x - x.mean()) / x.std()]
    coef = np.array([special.ndtri(share.mean()), 0])
    for _ in range(8):  # Fisher's scoring
        z = np.clip(design @ coef, -6, 6)
        fitted, density = special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        gain = design.T * density / (fitted * (1 - fitted))
        coef = coef + np.linalg.lstsq(gain * density @ design, gain @ (share - fitted))[0]
    return float(coef[1] / x.std())


def _within_columns(
    z: np.ndarray, seen: np.ndarray, detections: np.ndarray, share: np.ndarray, response: np.ndarray
) -> float:
    """What moves a column's values moves its detection: by rho / sqrt(kappa) as much, as a probit.

    The movers are the response, and the principal components of the other half of the columns.
    """
    count = seen.sum(axis=1)
    at = threshold_of(share)
    precision = ((count > 3) & (share < 1)) * ratio(at.density**2, share * (1 - share))
    agreement, signal = np.zeros((2, len(z)))
    for half, others in (np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2]):
        movers = np.r_[_components(z[others] + detections[others]), response]
        spread = seen[half] @ movers.T**2 - (seen[half] @ movers.T) ** 2 / count[half, None]
        level = z[half] @ movers.T
        detection = ratio(detections[half] @ movers.T, at.density[half, None])
        agreement[half] = precision[half] * np.sum(level * detection, axis=1)
        signal[half] = precision[half] * np.sum(ratio(level**2, spread) - 1, axis=1)
    if not agreement.sum() > _BEYOND_CHANCE * np.sqrt(np.sum(agreement**2)):
        return 0.0
    return _first_reaching(_GRID * (at.kappa(_GRID[:, None]) ** -0.5 @ signal), agreement.sum())


def _from_skewness(z: np.ndarray, count: np.ndarray, share: np.ndarray) -> float:
    """A limit cuts off the lower tail, so columns that are seen less are more skewed."""
    cubes = np.einsum("pn,pn->p", z * z, z)[count > 5]
    count, share = count[count > 5], share[count > 5]
    if len(count) < 3 or not (share < 1).any():
        return 0.0
    skewness = np.clip(cubes * np.sqrt(1 - 1 / count) / (count - 2), -2.5, 2.5)
    at, weights = threshold_of(share), 1 / (6 / count + 0.1)
    design = np.c_[np.ones(len(count)), at.skewness(1)]
    variance = np.linalg.inv(design.T * weights @ design + np.diag([_OWN_SKEW**-2, 1e-9]))
    coef = variance @ (design.T @ (weights * skewness))
    noise = max(1, np.mean(weights * (skewness - design @ coef) ** 2))
    error = np.sqrt(noise * variance[1, 1])
    # More than a sharp limit could give is the values' own skew.
    if not _BEYOND_CHANCE * error < coef[1] < 1.3 + error:
        return 0.0
    expected = at.skewness(_GRID[:, None]) @ weights
    return _first_reaching(expected, coef[1] * expected[-1])


def _components(z: np.ndarray) -> np.ndarray:
    """The leading right singular vectors, roughly."""
    count = min(_COMPONENTS, min(z.shape) // 3)
    basis = z.T @ np.cos(np.outer(np.arange(len(z)), np.arange(count)))
    for _ in range(3):
        basis = np.linalg.qr(z.T @ (z @ basis))[0]
    scores = z @ basis
    return np.linalg.eigh(scores.T @ scores)[1].T @ basis.T


def _first_reaching(curve: np.ndarray, value: float) -> float:
    """The least rho at which a curve over the grid reaches a value, or else 1."""
    return float(_GRID[np.argmax(np.r_[curve[:-1] >= value, True])])
