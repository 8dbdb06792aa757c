"""Roots of the polynomial z^m - sum_k p[k] z^k."""

import jax.numpy as jnp
from jax import Array, lax

from .dense import one_at_a_time
from .implicit import implicit_root

_eigenvalues = one_at_a_time(jnp.linalg.eigvals)


def frozen_roots(p: Array) -> Array:
    """The roots by falling modulus, then by falling imaginary part. NaN if `p` is not finite."""
    finite = jnp.all(jnp.isfinite(p))
    companion = jnp.eye(len(p), k=1, dtype=p.dtype).at[-1].set(jnp.where(finite, lax.stop_gradient(p), 0))
    roots = _eigenvalues(companion)
    return jnp.where(finite, roots[jnp.lexsort((-roots.imag, -jnp.abs(roots)))], jnp.nan)


def polynomial_roots(p: Array) -> Array:
    roots = frozen_roots(p)
    coefficients = jnp.pad(-p[::-1], (1, 0), constant_values=1).astype(roots.dtype)
    slope = jnp.polyval(jnp.polyder(lax.stop_gradient(coefficients)), roots)
    return implicit_root(lambda z: jnp.polyval(coefficients, z), roots, lambda b: b / slope)
