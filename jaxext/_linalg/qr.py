"""The R of a QR factorisation, for frozen input. As in `lstsq`, each unknown has a row of A."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .._core.tracing import on_cpu
from .dense import adjoint, one_at_a_time

# A GPU's batched QR passes over the whole matrix for each unknown, so there it is given this many at a time.
_PANEL = 8
# So few panels save no time.
_FEW_PANELS = 5


@one_at_a_time
def triangle(a: Array) -> Array:
    """R^T for A^T = Q R: a few equations with the same least-squares solutions as all of A's."""
    unknowns, equations = a.shape
    if on_cpu() or not _FEW_PANELS * _PANEL < unknowns <= equations:
        return jnp.tril(_reflected(a)[:, :unknowns])
    return _by_panels(a)


def _by_panels(a: Array) -> Array:
    """A square `triangle`, with most of the work in matrix products.

    The reflections turn A onto added equations that are all zero, so that each is along some [e_i, w_i] with
    a unit w_i (Bjorck and Paige, 1992). Those of a panel, with rows W, take from what is left of A

        C W,    where C (I + U) = A W^H and U is the part of W W^H above its diagonal,

    and C is the panel's columns of R^T.
    """
    unknowns = len(a)
    whole_panels = jnp.pad(a, ((0, -unknowns % _PANEL), (0, 0)))

    def eliminate(rest: Array, first: Array) -> tuple[Array, Array]:
        panel = lax.dynamic_slice_in_dim(rest, first, _PANEL)
        mirrors = _reflected(jnp.pad(panel, ((0, 0), (_PANEL, 0))))[:, _PANEL:]
        overlaps, shadows = mirrors @ adjoint(mirrors), rest @ adjoint(mirrors)
        amounts = solve_triangular(overlaps.T, shadows.T, lower=True, unit_diagonal=True)
        return rest - amounts.T @ mirrors, amounts

    _, rows_of_r = lax.scan(eliminate, whole_panels, jnp.arange(0, unknowns, _PANEL))
    return jnp.tril(rows_of_r.reshape(len(whole_panels), -1)[:unknowns, :unknowns].T)


def _reflected(a: Array) -> Array:
    """R^T up to the diagonal, and after it the vector of each reflection, whose leading 1 is left out."""
    return jnp.linalg.qr(a.T, mode="raw")[0]
