"""The gaps of a line, sorted by the method that suits their width."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._core.runs import Runs
from .turns import SEGMENT
from .wide import WIDEST

# In a record longer than a segment, a gap is wide from the first width on, or from the second if it has a
# segment's length of unbroken data on both sides.
_WIDE, _WIDE_IF_ALONE = 256, 64


def inner_gaps(seen: Array) -> Array:
    """The missing samples between the first observed one and the last."""
    return Runs.spanning(seen).marked & ~seen


class Gaps(NamedTuple):
    """Masks of the missing samples, by the kind of their gap."""

    runs: Runs
    narrow: Array
    wide: Array
    vast: Array

    @classmethod
    def of(cls, seen: Array) -> "Gaps":
        missing = inner_gaps(seen)
        runs = Runs.of(missing)
        if len(seen) <= SEGMENT:
            return cls(runs, missing, jnp.zeros_like(seen), jnp.zeros_like(seen))
        index, unbroken = jnp.arange(len(seen)), Runs.of(seen).length
        is_alone = jnp.minimum(unbroken[index - runs.behind], unbroken[index + runs.ahead]) >= SEGMENT
        is_long = jnp.sum(seen | missing) > SEGMENT
        wide = is_long & (runs.length >= jnp.where(is_alone, _WIDE_IF_ALONE, _WIDE))
        vast = runs.length > WIDEST
        return cls(runs, missing & ~wide, wide & ~vast, vast)

    def starts(self, kind: Array) -> Array:
        return kind & (self.runs.behind == 1)


class Room(NamedTuple):
    """Bounds on a line and its gaps, which fix a program's shapes. More room changes no result."""

    span: int  # from the first observed sample to the last
    narrow: bool
    wide: int
    vast: int
    widest: int  # of the wide gaps

    @classmethod
    def for_any(cls, size: int) -> "Room":
        wide = size // (_WIDE + 1) if size > SEGMENT else 0
        return cls(size, True, wide, size // (WIDEST + 2), min(size, WIDEST))
