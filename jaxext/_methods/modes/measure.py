"""From one signal to its modes, in the units of the data."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import faintest_power, safe_sqrt
from ..._core.standard import Standard
from ..._core.status import Status, first_failure, flag, nan_unless, screen
from .envelopes import log_envelope
from .plan import Plan
from .posterior import Fit, Record, differentiable
from .result import Estimates, Grid, Modes
from .search import search
from .terms import FREQUENCY, IMAGINARY, LEVEL, LINE, RATE, REAL, SLOPE, Terms, as_number
from .whiteness import colour

# Two for the line, two for the simplest mode, and one to judge them by.
LEAST_SAMPLES = 5
# Close modes may pay only together, so the search goes on until this many in a row do not.
_PATIENCE = 3
# With fewer observations than this to a mode, each can pass for noise among the others, so all are tried.
_CROWDED = 40


def measure(y: Array, grid: Grid, most: int) -> Modes:
    """For y (n,), with NaN where a sample is missing."""
    samples, is_complex = screen(y), jnp.iscomplexobj(y)
    seen = samples.weight > 0
    status = first_failure(samples.status, flag(jnp.sum(seen) < LEAST_SAMPLES, Status.TOO_FEW_SAMPLES))
    standard = Standard.of(samples.values, seen)
    record = Record.of(standard.x, seen, faintest_power(y))
    patience = jnp.where(record.size < _CROWDED * most, most, _PATIENCE)
    found, _ = search(record, Plan.stack(Plan(most, patience, thorough=True)), most)
    fit = differentiable(jax.tree.map(lambda stacked: stacked[0], found), record)

    order, count = _by_strength(fit.terms, record), jnp.sum(fit.terms.is_mode, dtype=jnp.int32)
    count = jnp.where(status == 0, count, 0)
    values, errors = _with_errors(fit, record)
    unexplained = fit.rest @ fit.rest / jnp.sum(seen, dtype=fit.rest.dtype)
    noise = safe_sqrt(unexplained)
    freedom = jnp.maximum(record.size - jnp.sum(fit.terms.free, dtype=noise.dtype), 1)

    step, unit = jnp.asarray(grid.step, noise.dtype), samples.scale * standard.unit
    # A real tone is also its own mirror image, of which the one with the positive frequency is reported.
    mirror = 1 if is_complex else jnp.where(values["turn"] * step < 0, -1, 1)
    log_amplitude = values["log_amplitude"] + jnp.log(unit)
    amplitude = jnp.exp(log_amplitude)

    def listed(array: Array) -> Array:
        return nan_unless(jnp.arange(most) < count, array[order])

    def if_fitted(number: Array) -> Array:
        return nan_unless(status == 0, number)

    return Modes(
        frequency=listed(mirror * values["turn"] / (2 * math.pi * step)),
        growth_rate=listed(values["rate"] / step),
        amplitude=listed(amplitude),
        phase=listed(_wrapped(mirror * values["phase"])),
        level=if_fitted(samples.scale * standard.restore(as_number(values["level"], is_complex))),
        slope=if_fitted(unit * as_number(values["slope"], is_complex) / step),
        noise=if_fitted(unit * noise),
        count=count,
        errors=Estimates(
            frequency=listed(errors["turn"] / jnp.abs(2 * math.pi * step)),
            growth_rate=listed(errors["rate"] / jnp.abs(step)),
            amplitude=listed(amplitude * errors["log_amplitude"]),
            phase=listed(errors["phase"]),
            level=if_fitted(unit * safe_sqrt(jnp.sum(errors["level"] ** 2))),
            slope=if_fitted(unit * safe_sqrt(jnp.sum(errors["slope"] ** 2)) / jnp.abs(step)),
            noise=if_fitted(unit * noise / jnp.sqrt(2 * freedom)),
        ),
        status=status,
        _log_amplitude=listed(log_amplitude),
        _oscillates=fit.terms.free[FREQUENCY, LINE:][order],
        _unexplained=lax.stop_gradient(unexplained),
        _colour=lax.stop_gradient(colour(fit.rest, record.points.counts)),
        _grid=grid,
    )


def _by_strength(terms: Terms, record: Record) -> Array:
    """The modes' places, by their falling energy on the observed samples. Empty places come last."""
    terms = lax.stop_gradient(terms)
    energy = jnp.sum(terms.values(terms.waves(record.points)) ** 2, axis=1)
    return jnp.argsort(jnp.where(terms.is_mode, -energy, 1)[LINE:])


def _with_errors(fit: Fit, record: Record) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each quantity at sample 0 and for a step of one sample, and its error by the delta method."""
    origin, present = record.position(jnp.zeros((), int)), fit.terms.is_mode[LINE:]

    def quantities(table: Array) -> dict[str, Array]:
        line, modes = table[:RATE, :LINE], table[:, LINE:]
        real, imaginary = jnp.where(present, modes[REAL], 1), modes[IMAGINARY]
        return {
            "level": line[:, LEVEL] + origin * line[:, SLOPE],
            "slope": line[:, SLOPE] / record.half_span,
            "rate": modes[RATE] / record.half_span,
            "turn": _wrapped(modes[FREQUENCY] / record.half_span),
            "log_amplitude": jnp.log(real**2 + imaginary**2) / 2 + log_envelope(modes[RATE], origin),
            "phase": jnp.arctan2(imaginary, real) + origin * modes[FREQUENCY],
        }

    values, linear = jax.linearize(quantities, fit.terms.table)
    changes = jax.vmap(linear)(fit.terms.free * fit.root.reshape(-1, *fit.terms.table.shape))
    return values, jax.tree.map(lambda change: safe_sqrt(jnp.sum(change**2, axis=0)), changes)


def _wrapped(angle: Array) -> Array:
    """Into the range from -pi, exclusive, to pi. An angle within it is not rounded."""
    return angle - 2 * math.pi * jnp.ceil(angle / (2 * math.pi) - 0.5)
