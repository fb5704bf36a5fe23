"""What `bolasso` and `stability_selection` share."""

from collections.abc import Iterator

from jax import Array

from lpdjax._base.aliases import GroupsLike, MaskLike, ResponseLike, TableLike
from lpdjax._base.wording import Names
from lpdjax._fit.options import FitOptions
from lpdjax._fit.responses import one_response
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data, check_enough_responses, one_response_of
from lpdjax._input.resampling import read_groups, read_seed
from lpdjax._moments.rows import Rows
from lpdjax._resample.draws import Draws


def read_replicated(
    function: str,
    arguments: Arguments,
    X: TableLike,
    mask: MaskLike,
    y: ResponseLike,
    key: int | Array | None,
    groups: GroupsLike | None,
) -> tuple[Data, Draws]:
    data = arguments.read(X, mask, y)
    data = one_response_of(data, function) if data.y.values.shape[1] == 1 else data
    check_enough_responses(data, 4, function)
    return data, Draws(read_seed(key), read_groups(groups, data, 4, function))


def each_response(rows: Rows, options: FitOptions) -> Iterator[Rows]:
    """The rows of one response after another. They share the fill."""
    for at in range(rows.y.shape[1]):
        yield one_response(rows._replace(y=rows.y[:, at : at + 1]), options)


def response_names(data: Data) -> Names:
    return None if data.single else data.y.names or tuple(range(data.y.values.shape[1]))
