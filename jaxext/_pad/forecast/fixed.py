"""The candidates at a given order: least squares (exact), Burg's model (stable) and the mean."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon, squared
from ..._core.runs import Runs, mean_where
from ..._models.burg import burg
from ..._models.recurrence import Recurrence, as_taps
from ..._models.regression import recent_lags, regress
from ..backtest import log_error
from .consensus import Scores, growth_doubt

_SHARPNESS = 2.0


class Fixed(NamedTuple):
    """The model that a user asked for."""

    order: int
    stride: int

    def fit(self, x: Array, valid: Array | int) -> list[tuple[Recurrence, Scores]]:
        """Backward and forward from the last `valid` samples of x. Backward needs all of x to be valid.

        The two ends of the stencil are regressed on its middle, and then what is left of each on what is
        left of the other. So both directions cost one factorisation.
        """
        order, stride, real = self.order, self.stride, x.real.dtype
        size = jnp.clip(valid // (stride + 1), 1, order)
        lags = recent_lags(x, order, stride, len(x) if isinstance(valid, Array) else valid - order * stride)
        counted = jnp.arange(lags.shape[1])[::-1] < valid - size * stride
        ends = jnp.stack([lags[order - size], lags[-1]])
        p, constant = regress(lags[1:-1], ends, counted, size - 1)
        left = counted * (ends - p @ lags[1:-1] - constant[:, None])
        power = jnp.sum(squared(left), axis=1) + epsilon(x) ** 1.5 * (jnp.sum(squared(x)) + 1)
        link = jnp.sum(left[::-1].conj() * left, axis=1) / power[::-1]
        p, constant = p - link[:, None] * p[::-1], constant - link * constant[::-1]
        exact = (
            jnp.append(link[0], p[0, ::-1]),
            jnp.pad(p[1], (1, 0)) + link[1] * (jnp.arange(order) == order - size),
        )

        stable = burg(x, Runs.between(len(x) - valid, len(x) - 1, len(x)), size, order, stride=stride)
        taps = as_taps(stable)
        misses = [left - link[:, None] * left[::-1], jnp.stack([taps[::-1].conj(), taps]) @ lags, ends]
        powers = squared(jnp.stack(misses, axis=1))
        errors = mean_where(powers, counted, axis=-1)
        # If one equation holds all of Burg's error, as at a spike, then fitting it proves nothing.
        shares = (
            counted * powers[:, 1] / (jnp.sum(counted * powers[:, 1], axis=-1)[:, None] + epsilon(x) ** 2)
        )
        proof = (1 - jnp.sum(shares**2, axis=-1)) ** 2 + epsilon(x)
        log_prior = jnp.pad(jnp.log(proof)[:, None, None], ((0, 0), (0, 2), (0, 0)))
        # Generalised cross-validation: a fit flatters itself by the share of the equations that it uses up.
        count, terms = jnp.sum(counted, dtype=real), (size + 2).astype(real) * jnp.array([1, 1, 0], real)
        errors = jnp.where(
            count > terms, errors * (count / jnp.maximum(count - terms, 1)) ** 2, 4 * errors[:, 2:]
        )
        doubt = growth_doubt(jnp.stack(exact), jnp.stack([x[::-1], x]), valid, size * stride, order, stride)
        # Weak proof evens out the errors. A lower sharpness would also blunt the round of dissent.
        errors = jnp.exp(proof[:, None] * log_error(errors.at[:, 0].multiply(doubt)))
        return [
            (
                Recurrence(jnp.stack([exact[side], own, 0 * own]), jnp.pad(constant[side, None], (0, 2))),
                Scores(errors[side, :, None], _SHARPNESS, log_prior[side]),
            )
            for side, own in enumerate([stable.conj(), stable])
        ]
