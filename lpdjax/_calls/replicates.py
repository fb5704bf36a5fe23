"""What `bolasso` and `stability_selection` share."""

from typing import Any

from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import weights_for
from lpdjax._input.data import Data, check_enough_responses, read_data
from lpdjax._moments.rows import Rows
from lpdjax._resample.replicates import Resampling


def read_one_response(function: str, X: Any, mask: Any, y: Any, weights: Any) -> Data:
    data = read_data(X, mask, y, weights)
    if not data.single:
        raise ValueError(
            f"{function} takes one response, so y must be a vector; got shape "
            f"{data.y.values.shape}. Loop or vmap over its columns."
        )
    check_enough_responses(data, 4, function)
    return data


def resampling(rows: Rows, options: FitOptions, seed: Any, chosen: Any = None) -> Resampling:
    """Replicates are drawn among the rows that the fit uses."""
    return Resampling(
        rows._replace(weights=weights_for(rows, options.drop_missing_y)[0]), options, seed, chosen
    )
