"""The paper's method, and a fit of damped tones, as one would write them with SciPy for real data."""

import numpy as np
import scipy.linalg
import scipy.optimize
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.linalg import spsolve


def _taps(y: np.ndarray, stencil: tuple[int, ...], stride: int) -> np.ndarray:
    """The stencil of least prediction error whose last entry is 1."""
    windows = sliding_window_view(y, [(points - 1) * stride + 1 for points in stencil])
    rows = windows[(..., *[slice(None, None, stride)] * y.ndim)].reshape(-1, np.prod(stencil))
    return np.append(scipy.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0], 1).reshape(stencil)


def _sliding(taps: np.ndarray | list[float], size: int, stride: int = 1) -> sparse.dia_array:
    offsets = stride * np.arange(len(taps))
    return sparse.diags_array(list(taps), offsets=offsets, shape=(size - offsets[-1], size), dtype=float)


def extend_line(y: np.ndarray, ahead: int, order: int, stride: int, mu: float) -> np.ndarray:
    """Sparse LU on the system with Lagrange multipliers."""
    size = len(y) + ahead
    model = _sliding(_taps(y, (order + 1,), stride), size, stride)
    curvature = _sliding([1, -2, 1], size)
    hessian = curvature.T @ curvature + sparse.diags_array(mu * (np.arange(size) < len(y)))
    system = sparse.block_array([[hessian, model.T], [model, None]], format="csc")
    return spsolve(system, np.pad(mu * y, (0, system.shape[0] - len(y))))[:size]


def extend_field(z: np.ndarray, margin: int, points: int, stride: int, mu: float) -> np.ndarray:
    """Dense Cholesky within the model's null space, for a square field and stencil."""
    taps, size = _taps(z, (points, points), stride), len(z) + 2 * margin
    number = np.arange(size * size).reshape(size, size)
    phases = [number[i::stride, j::stride] for i in range(stride) for j in range(stride)]

    def solutions(rows: int, columns: int) -> np.ndarray:
        units = np.eye(points)
        model = sum(sparse.kron(_sliding(units[k], rows), _sliding(taps[k], columns)) for k in range(points))
        return scipy.linalg.null_space(model.toarray())

    bases = {shape: solutions(*shape) for shape in {phase.shape for phase in phases}}
    basis = sparse.block_diag([bases[phase.shape] for phase in phases], format="csr")
    basis = basis[np.argsort(np.concatenate(phases, axis=None))]

    def gram(*stencils: list[float]) -> sparse.csr_array:
        return sum(_sliding(taps, size).T @ _sliding(taps, size) for taps in stencils)

    curve, middle, slope = gram([1, -2, 1]), gram([0, 1, 0]), gram([-1, 1, 0], [0, -1, 1])
    bending = sparse.kron(curve, middle) + sparse.kron(middle, curve) + sparse.kron(slope, slope) / 4
    hessian = bending + sparse.diags_array(np.pad(np.full(z.shape, mu), margin).ravel())
    factor = scipy.linalg.cho_factor((basis.T @ hessian @ basis).toarray())
    load = basis.T @ np.pad(mu * z, margin).ravel()
    return (basis @ scipy.linalg.cho_solve(factor, load)).reshape(size, size)


def tones(t: np.ndarray, *numbers: float) -> np.ndarray:
    """From each tone's frequency, then their growth rates, amplitudes and phases, a level and a slope."""
    frequency, rate, amplitude, phase = np.reshape(numbers[:-2], (4, -1, 1))
    waves = amplitude * np.exp(rate * t) * np.cos(2 * np.pi * frequency * t + phase)
    return numbers[-2] + numbers[-1] * t + waves.sum(axis=0)


def random_tones(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """The numbers of `tones`. Each lies in a band of its own, and changes by e^-2 to e^1 over `size`."""
    frequency = 0.02 + 0.45 * (np.arange(count) + rng.uniform(0, 0.8, count)) / count
    rate, amplitude, phase = rng.uniform([[-2 / size], [0.5], [0]], [[1 / size], [1.5], [6]], (3, count))
    return np.hstack([frequency, rate, amplitude, phase, rng.normal(0, [1, 1 / size])])


def fit_tones(y: np.ndarray, start: np.ndarray) -> np.ndarray:
    return scipy.optimize.curve_fit(tones, np.arange(len(y)), y, start, nan_policy="omit")[0]
