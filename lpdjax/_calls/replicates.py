"""What `bolasso` and `stability_selection` share."""

from jax import Array

from lpdjax._base.aliases import GroupsLike, MaskLike, ResponseLike, TableLike
from lpdjax._input.arguments import Arguments
from lpdjax._input.data import Data, check_enough_responses, one_response_of
from lpdjax._input.resampling import read_groups, read_seed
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
    data = one_response_of(arguments.read(X, mask, y), function)
    check_enough_responses(data, 4, function)
    return data, Draws(read_seed(key), read_groups(groups, data, 4, function))
