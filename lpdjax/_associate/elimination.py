"""Gram-Schmidt on a small matrix of cross-products for each column, whatever its rank."""

import numpy as np

from lpdjax._associate.cells import ratio

LOST = 1e-9  # a term with less of its sum of squares left is a combination of those before it


def eliminate(products: np.ndarray, sizes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Take the first `count` terms out of those after them; `products` has shape (p, d, d).

    Returns the matrices that take the terms to their residuals, and the residuals' sums of
    squares. A sum that is lost in the rounding of the term's size is 0.
    """
    products = products.copy()
    transform = np.tile(np.eye(products.shape[1]), (len(products), 1, 1))
    for j in range(count):
        pivot = products[:, j, j] * (products[:, j, j] > LOST * sizes[:, j])
        slopes = ratio(products[:, j + 1 :, j], pivot[:, None])[:, :, None]
        products[:, j + 1 :, j + 1 :] -= slopes * products[:, None, j, j + 1 :]
        transform[:, j + 1 :, : j + 1] -= slopes * transform[:, None, j, : j + 1]
    squares = diagonal(products)
    return transform, squares * (squares > LOST * sizes)


def generalised_inverse(matrices: np.ndarray) -> np.ndarray:
    transform, squares = eliminate(matrices, diagonal(matrices), matrices.shape[1])
    return transform.swapaxes(1, 2) @ ratio(transform, squares[:, :, None])


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("pii->pi", matrices)
