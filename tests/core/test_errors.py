"""Mistakes in shapes and settings raise before anything is computed, with the cause and the remedy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext import Linear, Model1D, Model2D, Prony, Smooth, Spline, blend, extend, fit, functionals, pad

Y, Z = np.arange(30.0), np.ones((12, 12))
LINE, FIELD = Model1D([-1.0, 2.0]), Model2D(np.ones((2, 2)))
VARYING = Model1D([1.0], q=[0.1, 0.0], variation=Linear())


def traced(function, *shape):
    return jax.eval_shape(function, jax.ShapeDtypeStruct(shape, float))


MISTAKES = [
    ("order must be at least 1", lambda: fit(Y, 0)),
    ("order must be an integer", lambda: fit(Y, 2.5)),
    ("integer .* or a pair", lambda: fit(Z, (2, 2, 2))),
    ("cannot be traced.*static", lambda: jax.jit(fit)(Y, 2)),
    ("under jit.*Choose outside", lambda: jax.jit(fit)(Y)),
    ("under jit.*Choose outside", lambda: jax.jit(lambda: fit(Y))()),
    ("grad.*refine", lambda: jax.grad(lambda y: fit(y).p.sum())(Y)),
    ("ridge goes with an order", lambda: fit(Y, ridge=0.1)),
    ("at least 4, but y has 3", lambda: fit(Y[:3])),
    ("at least 32, but y has 30", lambda: fit(Y, stride=15)),
    ("a side of at least 3", lambda: fit(Z[:2, :2], axis=(0, 1))),
    ("Only 1-D models can vary", lambda: fit(Z, axis=(0, 1), variation=Linear())),
    ("1 x 1 stencil", lambda: fit(Z, (1, 1))),
    (r"\(rows - 10\) \(columns - 10\) >= 8", lambda: fit(Z, (3, 3), 5)),
    ("Only 1-D models can vary", lambda: fit(Z, (2, 2), variation=Linear())),
    (r"such as Linear\(\)", lambda: fit(Y, 2, variation=Linear)),
    ("elementwise", lambda: fit(Y, 2, variation=lambda x: x[:3])),
    ("ridge must be", lambda: fit(Y, 2, ridge=-1)),
    ("step must be finite and not zero", lambda: fit(Y, 2, step=0)),
    ("single numbers", lambda: fit(Z, 2, ridge=np.ones(12), pooled=True)),
    ("weights of shape", lambda: fit(Y, 2, weights=np.ones(7))),
    ("weights must be real", lambda: fit(Y, 2, weights=1j * Y)),
    ("rectangular array of numbers", lambda: fit([[1, 2], [3]], 1)),
    ("rectangular array of numbers", lambda: pad(["1", "2"], 1)),
    ("at least 2 axes", lambda: extend(Y, 1, FIELD)),
    ("out of range", lambda: extend(Y, 1, LINE, axis=1)),
    ("one axis twice", lambda: extend(Z, 1, FIELD, axis=(0, -2))),
    ("Make the two agree", lambda: extend(Z, 1, FIELD, axis=0)),
    ("no samples", lambda: extend([], 1, LINE)),
    ("pad_width must be at least 0", lambda: extend(Y, (1, -1), LINE)),
    ("batch axes get none", lambda: extend(Z, ((1, 1), (1, 1)), LINE)),
    ("as jaxext.fit returns", lambda: extend(Y, 1, [1.0])),
    ("an instance such as", lambda: extend(Y, 1, LINE, Smooth)),
    ("do not broadcast", lambda: extend(Z, 1, Model1D(np.ones((5, 2))))),
    ("diff_order must be 2", lambda: extend(Z, 1, FIELD, Smooth(diff_order=3))),
    ("Extend it with Smooth", lambda: extend(Y, 1, VARYING, Prony())),
    ("Extend it with Smooth", lambda: extend(Y, 1, VARYING, Spline())),
    ("constant coefficients", VARYING.roots),
    ("Prony is for 1-D", lambda: extend(Z, 1, FIELD, Prony())),
    ("Use at most 1", lambda: extend(Y, 1, LINE, Spline(2))),
    (r"call at\(x\)", lambda: traced(lambda y: extend(y, 1, LINE, Spline()).at(1.0, 2.0), 9)),
    ("Return the Extension from jit", lambda: traced(lambda y: extend(y, 1, LINE).explain(), 9)),
    ("mu must be positive", lambda: Smooth(-1)),
    ("model_weight must be positive", lambda: Smooth(model_weight=0)),
    ("tolerance must be", lambda: Smooth(tolerance=2.0)),
    ("go together", lambda: Model1D([1.0], q=[0.0, 0.0])),
    ("one more entry", lambda: Model1D([1.0], q=[0.0], variation=Linear())),
    (r"shape \(..., order\)", lambda: Model1D(1.0)),
    ("rows, columns", lambda: Model2D([1.0, 2.0])),
    ("same stride", lambda: blend(LINE, Model1D([1.0], 2), (0, 1))),
    ("xa < xb", lambda: blend(LINE, LINE, (1, 1))),
    ("two Model1D", lambda: blend(LINE, FIELD, (0, 1))),
    ("shape with 2 entries", lambda: jaxext.spline_basis(FIELD, 10)),
    ("stride goes with order", lambda: pad(Y, 1, stride=2)),
    ("Pass two axes", lambda: pad(Z, 1, axis=0, order=(2, 2))),
    ("one, two or three axes", lambda: pad(np.ones((3, 3, 3, 3)), 1, axis=range(4))),
    ("periodic must be True or False", lambda: pad(Y, 1, periodic="wrap")),
    ("channel_axis goes with one extended axis", lambda: pad(Z[None], 1, axis=(1, 2), channel_axis=0)),
    ("other than the extended axis", lambda: pad(Z, 1, channel_axis=1)),
    ("one random key first", lambda: jaxext.sample(0, Y, 1, 5)),
    ("count must be at least 1", lambda: jaxext.sample(jax.random.key(0), Y, 1, 0)),
    ("refine takes a Model1D", lambda: jaxext.refine(Z, FIELD)),
    ("at least 4 samples", lambda: jaxext.refine(Y[:3], VARYING)),
    ("Only Smooth has a mu", lambda: jaxext.tune(Y, LINE, Spline())),
    ("keep the first axis", lambda: jaxext.map_batches(jnp.sum, Z, 4)),
    ("out does not fit", lambda: jaxext.map_batches(jnp.sin, Z, 4, out=np.empty((12, 12), int))),
    ("out does not fit", lambda: jaxext.map_batches(lambda y: {"a": y}, Z, 4, out={"b": np.empty(Z.shape)})),
    ("padded shape", lambda: functionals.objective(Y, Y, 1, 1.0)),
    ("Crop g", lambda: functionals.misfit(Y, Y[1:])),
    ("stencil spans", lambda: functionals.prediction_error(Y[:2], LINE)),
    ("pass the same y", lambda: jaxext.plot.extension(Y, Y + 1)),
]


@pytest.mark.parametrize(("message", "call"), MISTAKES)
def test_mistake(message, call):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


TOO_LARGE = [
    lambda: traced(lambda y: fit(y, 100_000), 10**6),
    lambda: traced(lambda y: fit(y, 1000), 10**7),
    lambda: traced(lambda y: pad(y, 1, order=100_000), 10**6),
    lambda: pad(Y, 10**10),
    lambda: pad(Z, 10**6, axis=(0, 1)),
    lambda: pad(np.ones((33, 30)), 1, channel_axis=0),
    lambda: jaxext.sample(jax.random.key(0), Y, 1, 10**9),
    lambda: traced(lambda y: jaxext.sample(jax.random.key(0), y, 1, 1), 2 * 10**7),
    lambda: traced(lambda y: pad(y.reshape(32, -1), 0, channel_axis=0), 32 * 2 * 10**6),
    lambda: traced(lambda y: fit(y.reshape(-1, 2000), 1000, pooled=True), 2 * 10**7),
    lambda: traced(lambda y: functionals.prediction_error(y, Model1D(np.ones(1000))), 4 * 10**6),
    lambda: extend(Y, 10**9, LINE),
    lambda: extend(Y, 10**9, LINE, Prony()),
    lambda: extend(Y, 10**9, LINE, Spline()),
    lambda: extend(Y, 1, Model1D([1.0, 1.0], 10**9)),
    lambda: extend(Y, 10**5, Model1D(np.ones(6), 1000), Smooth(model_weight=1.0)),
    lambda: extend(Z, 250, FIELD),
    lambda: extend(Z, 250, FIELD, Spline()),
    lambda: extend(Z, 10**4, Model2D(np.ones((4, 4)), 1000)),
    lambda: jaxext.spline_basis(FIELD, (999, 999)),
]


@pytest.mark.parametrize("call", TOO_LARGE)
def test_what_cannot_finish_is_refused(call):
    with pytest.raises(ValueError, match=r"Too large: .* the limit is .*docs/limits.md"):
        call()
