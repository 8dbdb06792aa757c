"""One contract for every public function. Warnings are errors throughout the suite."""

import dataclasses

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext import functionals

Y = dense.noisy(np.sin(0.4 * np.arange(14) + 0.7 * np.arange(20).reshape(2, 10, 1)))


def line(y):
    return jaxext.fit(y, 2, 2)


def field(z):
    return jaxext.fit(z, (2, 2), 4)


# Each maps a (10, 14) array, as ten signals or one field, to an array of the same precision.
CALLS = {
    "pad": lambda y: jaxext.pad(y, 2),
    "pad with order": lambda y: jaxext.pad(y, 2, order=2),
    "pad field": lambda y: jaxext.pad(y, ((0, 2), (0, 0)), axis=(0, 1)),
    "fit": lambda y: (
        jaxext.fit(y, 1, variation=jaxext.Rational(2.0), ridge=0.1, weights=np.ones(14), pooled=True).q
    ),
    "refine": lambda y: jaxext.refine(y, jaxext.fit(y, 2)).p,
    "modes": lambda y: jaxext.modes(y, most=2).at(np.array([0.5, 15], np.float32)),
    "roots": lambda y: jnp.stack([jnp.abs(line(y).roots()), line(y).frequencies(), line(y).growth_rates()]),
    "Smooth": lambda y: jaxext.extend(y, 2, jaxext.blend(line(y), jaxext.Model1D([1], 2), (3, 30))).values,
    "Smooth at": lambda y: jaxext.extend(y, 2, line(y)).at([0.5, 15]),
    "model_weight": lambda y: jaxext.extend(y, 2, line(y), jaxext.Smooth(np.ones(10), model_weight=2)).values,
    "Prony": lambda y: jaxext.extend(y, 2, line(y), jaxext.Prony()).at([0.5, 15]),
    "Spline": lambda y: jaxext.extend(y, 2, line(y), jaxext.Spline()).at([0.5, 15]),
    "Smooth field": lambda y: jaxext.extend(y, 1, field(y)).values,
    "Spline field": lambda y: jaxext.extend(y, 1, field(y), jaxext.Spline()).at(0.5, [1, 2]),
    "spline_basis": lambda y: jnp.sum(jnp.abs(jaxext.spline_basis(line(y), 9)) ** 2, axis=1),
    "tune": lambda y: jaxext.tune(y, line(y), steps=2).losses,
    "functionals": lambda y: jnp.stack(
        [
            functionals.prediction_error(y, line(y))[0],
            functionals.misfit(y, y * y)[0],
            functionals.roughness(y)[0],
            functionals.bending(y)[0, 0],
            functionals.objective(y, y[1:-1, 1:-1], 1, 0.5),
        ]
    ),
}
REAL_RESULT = {"roots", "spline_basis", "tune", "functionals"}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_single_precision_gives_one_answer_plainly_and_under_jit_and_vmap(name):
    y = Y.astype(np.float32)
    with jax.enable_x64(False), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        plain = np.stack([CALLS[name](one) for one in y])
        transformed = jax.jit(jax.vmap(CALLS[name]))(y)
    assert plain.dtype == transformed.dtype == np.float32
    assert dense.error(transformed, plain) < 1e-3
    np.testing.assert_array_equal(y, Y.astype(np.float32))


@pytest.mark.parametrize(
    "dtype",
    [
        np.float32,
        *(pytest.param(dtype, marks=pytest.mark.slow) for dtype in (np.complex64, np.float64, np.complex128)),
    ],
)
@pytest.mark.parametrize("name", CALLS)
def test_dtype_is_kept_with_x64_on(name, dtype):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        result = jax.eval_shape(CALLS[name], Y[0].astype(dtype))
    assert result.dtype == (np.finfo(dtype).dtype if name in REAL_RESULT else dtype)


@pytest.mark.parametrize("dtype", [jnp.float16, jnp.bfloat16])
def test_half_precision_is_computed_in_single_and_returned_in_half(dtype):
    y = Y[0, 0].astype(dtype)
    wide = y.astype(np.float32)
    assert line(y).p.dtype == np.float32
    got = jaxext.extend(y, 2, line(y)).values
    assert got.dtype == jax.eval_shape(CALLS["pad"], y).dtype == dtype
    np.testing.assert_array_equal(got, jaxext.extend(wide, 2, line(wide)).values.astype(dtype))


def test_new_numbers_never_recompile():
    traces = []

    @jax.jit
    def run(model, method):
        traces.append(model)
        return jaxext.extend(Y[0, 0], 2, model, method).values

    def with_all(value):
        model = jaxext.Model1D([value], q=[value, 0], variation=jaxext.Rational(value + 3))
        return run(model, jaxext.Smooth(value))

    assert dense.error(with_all(0.5), with_all(0.7)) > 0.01
    assert len(traces) == 1


def test_pytrees_are_frozen_and_accept_placeholder_leaves():
    result = jax.eval_shape(lambda y: jaxext.extend(y, 1, line(y), jaxext.Prony()), Y)
    for tree in (
        jaxext.Model1D([1.0]),
        jaxext.Model2D(Y[0]),
        jaxext.Smooth(1.0),
        jaxext.Rational(1.0),
        result,
    ):
        assert jax.tree.structure(jax.tree.map(lambda _: object(), tree)) == jax.tree.structure(tree)
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(tree, dataclasses.fields(tree)[0].name, 0)
