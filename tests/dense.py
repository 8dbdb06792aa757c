"""Independent answers in dense NumPy, written from the definitions, and the paper's test functions.

SciPy is imported where it is used: the end-to-end tests run without it, as users of a recent JAX do.
"""

import itertools

import jax
import numpy as np


def f1(x):
    return 0.8**x - np.cos(x) + 2 * np.sin(2 * x) + 1 / (1 + x)


def f2(x):
    return 5 * np.cos(2 * x) / (1 + x * x) + x * np.sqrt(x) * np.sin(x)


def f3(x, y):
    return 0.4 * np.cos(4 * x + 4 * y) + 0.6 * y * np.sin(3 * x - 3 * y) - (x - 2) ** 2


def f4(x, y):
    return 2 + x + x**2 - y - y**3 + 20 * np.exp(-((x - 2) ** 2))


def noisy(values, seed=0, size=0.2):
    return values + np.random.default_rng(seed).uniform(-size, size, np.shape(values))


def random(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype is complex else values


def error(got, want):
    assert np.shape(got) == np.shape(want)
    return np.linalg.norm(np.ravel(got) - np.ravel(want)) / np.linalg.norm(np.ravel(want))


def from_roots(roots):
    return -np.poly(roots)[:0:-1]


def line_constraints(p, stride, size, q=None, u=None):
    """One row for each sample i that has a whole stencil behind it; `u` covers all samples."""
    order = len(p)
    matrix = np.zeros((max(0, size - order * stride), size), np.result_type(p, float))
    for row, i in zip(matrix, range(order * stride, size), strict=True):
        row[i - order * stride : i : stride] = p if q is None else p + q[:-1] * u[i]
        row[i] = -1 if q is None else -1 - q[-1] * u[i]
    return matrix


def field_constraints(p, stride, shape):
    rows = []
    spans = [(points - 1) * stride for points in p.shape]
    for i, j in itertools.product(*(range(size - span) for size, span in zip(shape, spans, strict=True))):
        row = np.zeros(shape, p.dtype)
        row[i : i + spans[0] + 1 : stride, j : j + spans[1] + 1 : stride] = p
        rows.append(row.ravel())
    return np.reshape(rows, (-1, np.prod(shape)))


def difference_matrix(shape, diff_order=2):
    """D, with S = |D g|^2."""
    if len(shape) == 1:
        return np.diff(np.eye(shape[0]), diff_order, axis=0)
    unit = np.eye(np.prod(shape)).reshape(*shape, -1)
    rows = []
    for i, j in itertools.product(range(1, shape[0] - 1), range(1, shape[1] - 1)):
        rows.append(unit[i - 1, j] - 2 * unit[i, j] + unit[i + 1, j])
        rows.append(unit[i, j - 1] - 2 * unit[i, j] + unit[i, j + 1])
        for a, b in itertools.product((-1, 1), repeat=2):
            rows.append((unit[i + a, j + b] - unit[i + a, j] - unit[i, j + b] + unit[i, j]) / 2)
    return np.array(rows)


def minimise(y, widths, mu, *, within=None, penalty=None, diff_order=2, weights=1.0):
    """The least S + mu E + |penalty g|^2 over the span of the columns `within`."""
    root = np.pad(np.sqrt(mu * weights * ~np.isnan(y)), widths)
    matrix = np.vstack([np.diag(root.ravel()), difference_matrix(root.shape, diff_order)])
    matrix = matrix if penalty is None else np.vstack([matrix, penalty])
    target = np.zeros(len(matrix), np.result_type(y, float))
    target[: root.size] = (root * np.pad(np.nan_to_num(y), widths)).ravel()
    within = np.eye(root.size) if within is None else within
    return (within @ np.linalg.lstsq(matrix @ within, target)[0]).reshape(root.shape)


def constraints(p, stride, shape, q=None, u=None):
    p = np.asarray(p)
    return line_constraints(p, stride, shape[0], q, u) if p.ndim == 1 else field_constraints(p, stride, shape)


def solutions(matrix):
    from scipy.linalg import null_space

    return null_space(matrix) if len(matrix) else np.eye(matrix.shape[1])


def smooth(y, widths, p, stride, mu, *, q=None, u=None, model_weight=None, **options):
    matrix = constraints(p, stride, np.pad(y, widths).shape, q, u)
    if model_weight is None:
        return minimise(y, widths, mu, within=solutions(matrix), **options)
    return minimise(y, widths, mu, penalty=np.sqrt(model_weight) * matrix, **options)


def rounding_of_smooth(y, widths, p, stride, mu, *, q, u, diff_order, weights):
    """A first-order bound on how far `smooth` moves when its basis, and so its matrix A, is rounded.

    With a large residual r, that is eps |A| |r| over the square of A's least singular value.
    """
    root = np.pad(np.sqrt(mu * weights * ~np.isnan(y)), widths)
    whole = np.vstack([np.diag(root), difference_matrix(root.shape, diff_order)])
    least = np.linalg.svd(whole @ solutions(constraints(p, stride, root.shape, q, u)), compute_uv=False)[-1]
    data, size = np.linalg.norm(root * np.pad(np.nan_to_num(y), widths)), np.linalg.norm(whole, 2)
    return np.finfo(float).eps * size * data / least**2


def model_splines(p, stride, shifts, indices):
    """The model-splines on the samples `indices` (one range for each axis), one in each column."""
    from scipy.interpolate import BSpline

    axes = []
    for index in indices:
        t = np.asarray(index) * shifts / stride
        knots = np.arange(np.floor(t[0]) - 3, np.ceil(t[-1]) + 4)
        axes.append(BSpline.design_matrix(t, knots, 3).toarray())
    coefficients = solutions(constraints(p, shifts, [axis.shape[1] for axis in axes]))
    return (axes[0] if len(axes) == 1 else np.kron(*axes)) @ coefficients


def check_derivatives(function, arguments, *, second=True, step=1e-6, tolerance=1e-5):
    """Forward, reverse and second derivatives against central differences, along each argument in turn."""
    rng = np.random.default_rng(7)
    arguments = [np.asarray(argument) for argument in arguments]
    probe = random(rng, jax.eval_shape(function, *arguments).shape, complex)

    def scalar(arguments):
        value = function(*arguments)
        return (probe * value + 0.1 * value * value.conj()).real.sum()

    def along(gradient, direction):
        return sum((g * d).real.sum() for g, d in zip(gradient, direction, strict=True))

    @jax.jit
    def derivatives(arguments, direction):
        if second:
            (value, gradient), (slope, curve) = jax.jvp(
                jax.value_and_grad(scalar), (arguments,), (direction,)
            )
            return value, gradient, slope, curve
        value, slope = jax.jvp(scalar, (arguments,), (direction,))
        return value, jax.grad(scalar)(arguments), slope, None

    for moving, argument in enumerate(arguments):
        direction = [np.zeros_like(other) for other in arguments]
        direction[moving] = np.nan_to_num(
            np.abs(argument) * random(rng, argument.shape, complex if np.iscomplexobj(argument) else float)
        )
        _, gradient, slope, curve = derivatives(arguments, direction)
        above, below = (
            derivatives([a + h * d for a, d in zip(arguments, direction, strict=True)], direction)
            for h in (step, -step)
        )
        expected = (above[0] - below[0]) / (2 * step)
        assert abs(expected) > 1e-9, f"argument {moving} has no effect"
        np.testing.assert_allclose(slope, expected, rtol=tolerance, err_msg=f"forward, argument {moving}")
        np.testing.assert_allclose(
            along(gradient, direction), expected, rtol=tolerance, err_msg=f"reverse, argument {moving}"
        )
        if second:
            change = np.concatenate(
                [np.ravel(a - b) / (2 * step) for a, b in zip(above[1], below[1], strict=True)]
            )
            assert error(np.concatenate([np.ravel(part) for part in curve]), change) < 10 * tolerance, (
                f"second, argument {moving}"
            )


def check_gradient(function, y, *, step=1e-6, tolerance=1e-5):
    """The gradient against central differences, outside `jit`, where only what the data need is compiled."""
    rng = np.random.default_rng(7)

    def scalar(y):
        values = function(y)
        return (random(np.random.default_rng(8), values.shape) * values).sum()

    both = jax.value_and_grad(scalar)
    gradient, direction = both(y)[1], random(rng, y.shape)
    assert not gradient[np.isnan(y)].any()
    expected = (both(y + step * direction)[0] - both(y - step * direction)[0]) / (2 * step)
    np.testing.assert_allclose(np.vdot(gradient, direction), expected, rtol=tolerance)
