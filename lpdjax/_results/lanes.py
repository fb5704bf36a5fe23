"""One response's result, or one lane's, out of a result with a leading axis."""

import numbers
from collections.abc import Hashable
from typing import Any, Self

import jax
import numpy as np

from lpdjax._base.wording import Names, listing


class Lanes:
    @property
    def _batch(self) -> tuple[int, ...]:
        """The leading axes. The last is over the responses, if they have names."""
        raise NotImplementedError

    @property
    def _responses(self) -> Names:
        return getattr(self, "response_names", None)

    def _unnamed(self) -> Any:
        return self._replace(response_names=None)  # type: ignore[attr-defined]

    def __getitem__(self, key: Hashable) -> Self:
        """The result for one response, by name or position, or for one lane of a `vmap`."""
        batch, names = self._batch, self._responses
        if not batch:
            raise TypeError(
                f"This {type(self).__name__} is for one response, so it cannot be indexed. "
                "to_frame() has its columns."
            )
        if isinstance(key, numbers.Integral):
            if not -batch[0] <= int(key) < batch[0]:
                raise IndexError(f"There is no result at position {key}, among {batch[0]}.")
            axis, position = 0, int(key)
        elif names is not None and key in names:
            axis, position = len(batch) - 1, names.index(key)
        else:
            known = "have no names" if names is None else f"are {listing(names)}"
            raise KeyError(f"There is no response {key!r}. The responses {known}.")

        def one(leaf: Any) -> Any:  # what the responses share has an axis of length 1
            return leaf[(slice(None),) * axis + (position if leaf.shape[axis] > 1 else 0,)]

        lane = jax.tree.map(one, self)
        named = names is not None and axis == len(batch) - 1
        return lane._unnamed() if named else lane

    def _lane_labels(self) -> list[Hashable]:
        """For a long table: each lane's response, or its position."""
        names, batch = self._responses, self._batch
        places = [(*at[:-1], names[at[-1]]) if names else at for at in np.ndindex(batch)]
        return [place[0] if len(batch) == 1 else place for place in places]
