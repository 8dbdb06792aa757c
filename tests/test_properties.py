"""What must always hold. Shapes are fixed, so that each example is a run and not a compilation."""

import dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxext
from jaxext import functionals

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
MUS = st.floats(-3, 3).map(lambda power: 10.0**power)
SHAPES = pytest.mark.parametrize("shape", [(31,), (11, 9)])


@st.composite
def problems(draw, shape):
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    y = dense.random(rng, shape, complex)
    y.flat[draw(st.lists(st.integers(0, y.size - 1), max_size=y.size // 3))] = np.nan
    if len(shape) == 2:
        return y, jaxext.Model2D(dense.random(rng, (2, 3), complex), 2)
    roots = rng.uniform(0.6, 1.4, 3) * np.exp(2j * np.pi * rng.random(3))
    return y, jaxext.Model1D(dense.from_roots(roots), 4)


@SHAPES
@quick
@given(st.data(), MUS)
def test_the_result_obeys_the_model_and_nothing_in_the_model_is_better(shape, data, mu):
    y, model = data.draw(problems(shape))
    g = np.asarray(jaxext.extend(y, (3, 4), model, jaxext.Smooth(mu)).values)
    assert functionals.prediction_error(g, model) < 1e-26 * np.sum(np.abs(g) ** 2)
    others = dense.solutions(dense.constraints(model.p, model.stride, g.shape))
    change = (others @ dense.random(np.random.default_rng(0), others.shape[1], complex)).reshape(g.shape)
    least = functionals.objective(g, y, (3, 4), mu)
    for step in (1.0, 1e-4, -1e-4, 1e-4j, -1e-4j):
        assert functionals.objective(g + step * change, y, (3, 4), mu) > least


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        ((31,), jaxext.Smooth(1.0)),
        ((31,), jaxext.Prony()),
        ((31,), jaxext.Spline(2)),
        ((11, 9), jaxext.Smooth(1.0)),
    ],
)
@quick
@given(st.data(), st.complex_numbers(min_magnitude=1e-30, max_magnitude=1e30))
def test_scaling_conjugation_and_batching_commute_with_the_extension(shape, method, data, scale):
    y, model = data.draw(problems(shape))
    alone = np.asarray(jaxext.extend(y, (3, 4), model, method).values)
    models = type(model)(np.stack([model.p, model.p.conj()]), model.stride)
    scaled, conjugated = jaxext.extend(np.stack([scale * y, y.conj()]), (3, 4), models, method).values
    assert dense.error(scaled / scale, alone) < 1e-9
    assert dense.error(conjugated.conj(), alone) < 1e-9


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.slow
@settings(quick, max_examples=150)
@given(st.lists(st.floats(-(2.0**60), 2.0**60, width=32) | st.just(np.nan), min_size=23, max_size=23))
def test_pad_keeps_the_observed_samples_and_is_finite(order, samples):
    y = np.array([*samples[:11], 1.0, *samples[11:]], np.float32)
    got, seen = np.asarray(jaxext.pad(y, (2, 3), order=order)), ~np.isnan(y)
    assert got[2:-3][seen].tobytes() == y[seen].tobytes()
    assert np.isfinite(got).all()
