"""What a caller asks for, and the dims that it names. This needs neither pandas nor xarray."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from jax import Array

from .._core.axes import as_widths
from .._pad.request import MAX_AXES

DRAW = "draw"


class Draws(NamedTuple):
    root: Array  # of the key
    number: int


class Call(NamedTuple):
    pad_width: Any
    dim: Any
    channel_dim: Hashable
    max_gap: Any
    order: Any
    stride: Any
    periodic: Any
    draws: Draws | None = None

    def widths(self, dims: Sequence[Hashable], default: list[Hashable]) -> dict[Hashable, tuple[int, int]]:
        """(before, after) for each extended one of the object's `dims`."""
        named = dict(self.pad_width) if isinstance(self.pad_width, Mapping) else None
        if self.dim is None:
            extended = list(named or default)
        else:
            extended = list(self.dim) if isinstance(self.dim, list | tuple) else [self.dim]
        self._check(extended, dims)
        if named is None:
            return dict(zip(extended, as_widths(self.pad_width, len(extended)), strict=True))
        if others := [dim for dim in named if dim not in extended]:
            raise ValueError(
                f"pad_width names {others[0]!r}, which is not in dim={self.dim!r}. Add it there."
            )
        return {dim: as_widths(named.get(dim, 0), 1)[0] for dim in extended}

    def _check(self, extended: list[Hashable], dims: Sequence[Hashable]) -> None:
        used = extended + ([] if self.channel_dim is None else [self.channel_dim])
        if unknown := [dim for dim in used if dim not in dims]:
            raise ValueError(
                f"There is no dim {unknown[0]!r}. Choose from {list(dims)}. If a column or a coordinate "
                "holds the labels, first make it the index, with set_index or swap_dims."
            )
        if not 1 <= len(extended) <= MAX_AXES:
            raise ValueError(f"Say with dim= which one, two or three of {list(dims)} to work along.")
        if len(set(used)) < len(used):
            raise ValueError(f"dim and channel_dim name one dim twice, in {used}. Give different dims.")
        for name, value in (("channel_dim", self.channel_dim), ("max_gap", self.max_gap)):
            if value is not None and len(extended) > 1:
                raise ValueError(f"{name} goes with one extended dim. Leave it out to pad along {extended}.")
