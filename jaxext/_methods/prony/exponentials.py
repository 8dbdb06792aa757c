"""A well-conditioned basis for the exponentials exp(s t) of a recurrence, with t counted in strides.

Exponents that the record cannot tell apart form a cluster. Its basis is their divided differences, which
pass smoothly into t^k exp(s t) as they merge. These are the entries of e^T exp(t J), where J is bidiagonal
with the exponents on its diagonal, and e marks the first of each cluster.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.tracing import pytree
from ..._linalg.dense import one_at_a_time
from ..._linalg.implicit import implicit_root
from ..._linalg.polynomial import frozen_roots

_TAYLOR_TERMS = 16
_inverse = one_at_a_time(jnp.linalg.inv)


@pytree(centres=1, offsets=2, seed=1, anchors=1, parts=2)
@dataclass(frozen=True, eq=False)
class Exponentials:
    """J = diag(centres) + offsets. The two commute, since a centre is constant on its cluster."""

    centres: Array
    offsets: Array
    seed: Array  # e
    anchors: Array  # the t at which each has size 1: the end of the data if it grows, else the start
    parts: Array | None  # for a real model, the real basis is Re(columns * parts[k]) for each k

    def at(self, t: Array, used: Array) -> Array:
        """The basis at times t, shape (points, functions), with zeros for the exponents not `used`."""
        from_anchor = t[:, None] - self.anchors
        whole = jnp.round(lax.stop_gradient(from_anchor))
        rows = _taylor(
            jnp.broadcast_to(self.seed * used, from_anchor.shape), self.offsets, from_anchor - whole
        )
        rows = _whole_powers(rows, self.offsets, whole)
        columns = rows * jnp.exp(jnp.where(used, from_anchor, 0) * self.centres)
        return columns if self.parts is None else (columns[:, None] * self.parts).real.reshape(len(t), -1)


def _taylor(rows: Array, matrix: Array, t: Array | float) -> Array:
    """rows exp(t matrix), for a matrix of norm near 1 and |t| <= 1."""
    return lax.fori_loop(
        0, _TAYLOR_TERMS, lambda k, sum: rows + t * (sum @ matrix) / (_TAYLOR_TERMS - k), rows
    )


def _whole_powers(rows: Array, matrix: Array, count: Array) -> Array:
    """rows exp(count matrix) for whole counts of either sign, by binary powering."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], None]:
        rows, powers, remaining = state
        moved = jnp.where(count < 0, rows @ powers[1], rows @ powers[0])
        rows, remaining = jnp.where(remaining % 2 == 1, moved, rows), remaining // 2
        # Squaring stops once a cluster needs no more, so that an unused power cannot overflow.
        needed = jnp.any(remaining > 0, axis=0)
        return (rows, jnp.where(needed, powers @ powers, powers), remaining), None

    powers = jnp.stack([_taylor(identity, matrix, 1.0), _taylor(identity, matrix, -1.0)])
    rows, _, remaining = lax.scan(step, (rows, powers, jnp.abs(count)), length=31)[0]
    return jnp.where(remaining == 0, rows, jnp.nan)


def exponentials(p: Array, duration: float, between_strides: bool, eps: float) -> Exponentials:
    """The basis for the recurrence with coefficients `p`, on data good to `eps` from t = 0 to `duration`."""
    roots = frozen_roots(p)
    # A root at zero has no exponential: it only frees the first samples.
    alive = jnp.abs(roots) > 8 * eps
    roots = jnp.where(alive, roots, 1)
    scale = max(duration, 1.0)
    together, order = _clusters(roots, alive, radius=0.5 / max(scale, len(p)))
    roots, alive = roots[order], alive[order]

    # Logarithms are taken relative to each cluster's first root, so the branch cut never divides a cluster.
    first = jnp.argmax(together, axis=1)
    exponents = jnp.log(roots[first]) + jnp.log(roots / roots[first])
    centres = together @ exponents / jnp.sum(together, axis=1, dtype=exponents.dtype)
    index = jnp.arange(len(p))
    leads = first == index
    chain = jnp.diag(~leads[1:], 1).astype(roots.dtype) / scale
    seed = (leads & alive).astype(roots.dtype)
    last_rows = together & jnp.roll(leads, -1)[:, None]
    bidiagonal = jnp.diag(exponents - centres) + chain

    # Repeated roots have no derivative, but the last row of their block of J does: the recurrence fixes it.
    def recurrence(p: Array, change: Array) -> Array:
        step = _taylor(jnp.diag(jnp.exp(centres)), bidiagonal + last_rows * change, 1.0)
        # Dividing by the root at each turn of Horner's rule keeps large roots in range.
        shrink = jnp.exp(-jnp.maximum(centres.real, 0))

        def horner(state: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
            value, unit = state
            return ((value @ step - coefficient * unit) * shrink, unit * shrink), None

        return jnp.where(alive, lax.scan(horner, (seed, seed), p[::-1])[0][0], change)

    unchanged = jnp.zeros_like(roots)
    inverse = _inverse(jax.jacfwd(recurrence, 1, holomorphic=True)(lax.stop_gradient(p), unchanged))
    change = implicit_root(lambda change: recurrence(p, change), unchanged, lambda b: inverse @ b)
    parts = None if jnp.iscomplexobj(p) else _real_parts(roots, together, between_strides)
    anchors = jnp.where(centres.real * scale > 1, duration, 0).astype(centres.real.dtype)
    return Exponentials(centres, bidiagonal + last_rows * change, seed, anchors, parts)


def _clusters(roots: Array, alive: Array, radius: float) -> tuple[Array, Array]:
    """Which roots are linked by relative steps under `radius`, in an order that keeps clusters together."""
    linked = (jnp.abs(jnp.log(roots[:, None] / roots)) < radius) & alive[:, None] & alive
    linked |= jnp.eye(len(roots), dtype=bool)
    for _ in range(math.ceil(math.log2(len(roots)))):
        linked = linked.astype(jnp.float32) @ linked.astype(jnp.float32) > 0
    order = jnp.argsort(jnp.argmax(linked, axis=1), stable=True)
    return linked[order][:, order], order


def _real_parts(roots: Array, together: Array, between_strides: bool) -> Array:
    """Of two conjugate clusters, one gives the cosines and the other the sines.

    A negative root is its own conjugate, but oscillates: between strides it has a sine of its own.
    """
    reaches_up, reaches_down = (
        jnp.any(together & side, axis=1) for side in (roots.imag >= 0, roots.imag <= 0)
    )
    parts = [jnp.where(reaches_up, 1, 1j)]
    if between_strides:
        parts.append(jnp.where(reaches_up & reaches_down & (roots.real < 0), 1j, 0))
    return jnp.stack(parts).astype(roots.dtype)
