"""The E step for a normal table with gaps. Each row has its own small matrix to invert."""

import numba
import numpy as np


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def condition(
    precision: np.ndarray,  # (w, w)
    gaps: np.ndarray,  # (n, w)
    pulls: np.ndarray,  # (n, w): the centred rows, 0 in their gaps, times the precision
    weights: np.ndarray,  # (n,)
    form: np.ndarray,  # (w, w)
    rows: np.ndarray,  # (n, w): its gaps receive their centred means
    total: np.ndarray,  # (w, w): receives the weighted sum of the gaps' covariances C
    traces: np.ndarray,  # (n,): receives trace(form C)
    index: np.ndarray,  # (w,), scratch
    block: np.ndarray,  # (w + 1, w), scratch
) -> None:
    for i in range(gaps.shape[0]):
        m = 0
        for j in range(gaps.shape[1]):
            index[m] = j
            m += gaps[i, j]
        for a in range(m):
            for b in range(a + 1):
                block[a, b] = precision[index[a], index[b]]
        for k in range(m):  # sweeping every pivot of a lower triangle leaves minus its inverse
            inverse = 1.0 / block[k, k]
            for a in range(k):
                block[m, a] = block[k, a]
            for a in range(k, m):
                block[m, a] = block[a, k]
            for a in range(m):
                ratio = block[m, a] * inverse
                for b in range(a + 1):
                    block[a, b] -= ratio * block[m, b]
            for a in range(k):
                block[k, a] = block[m, a] * inverse
            for a in range(k, m):
                block[a, k] = block[m, a] * inverse
            block[k, k] = -inverse
        trace = 0.0
        for a in range(m):
            mean = 0.0
            for b in range(m):
                covariance = -block[max(a, b), min(a, b)]
                mean -= covariance * pulls[i, index[b]]
                total[index[a], index[b]] += weights[i] * covariance
                trace += form[index[a], index[b]] * covariance
            rows[i, index[a]] = mean
        traces[i] = trace
