"""What each release offered and stored. Nothing here may change; a later release adds its own."""

import inspect
import operator
import pickle
from pathlib import Path

import dense
import jax
import numpy as np
import pytest

import jaxext
from jaxext import Linear, Model1D, Model2D, Prony, Rational, Smooth, Spline

STORED = Path(__file__).with_name("stored")  # written by commit 4d6def0, in float32


SIGNATURES = {
    "Extension.at": "(self, x, y=None)",
    "Extension.explain": "(self)",
    "Linear": "()",
    "Model1D": "(p, stride=1, *, q=None, variation=None, start=0.0, step=1.0)",
    "Model1D.frequencies": "(self)",
    "Model1D.growth_rates": "(self)",
    "Model1D.roots": "(self)",
    "Model2D": "(p, stride=1, *, start=0.0, step=1.0)",
    "Prony": "()",
    "Rational": "(alpha)",
    "Smooth": "(mu=None, diff_order=2, model_weight=None, *, tolerance=None, max_iterations=1000)",
    "Spline": "(shifts=1, *, tolerance=None, max_iterations=1000)",
    "blend": "(first, second, between)",
    "extend": "(y, pad_width, model, method=Smooth(), *, axis=None, weights=None)",
    "fit": "(y, order, stride=1, *, axis=None, weights=None, variation=None, start=0.0, step=1.0, ridge=0.0, "
    "pooled=False)",
    "functionals.bending": "(g)",
    "functionals.misfit": "(y, g, *, weights=None, ndim=1)",
    "functionals.objective": "(g, y, pad_width, mu, diff_order=2, *, weights=None)",
    "functionals.prediction_error": "(y, model, *, weights=None)",
    "functionals.roughness": "(g, diff_order=2)",
    "map_batches": "(function, y, batch_size, *, out=None, progress=False)",
    "pad": "(y, pad_width, *, axis=-1, order=None, stride=1)",
    "plot.extension": "(y, result, *, ax=None)",
    "plot.roots": "(model, *, ax=None)",
    "spline_basis": "(model, shape, shifts=1)",
    "tune": "(y, model, method=Smooth(), *, loss=None, optimizer=None, steps=60, axis=None, weights=None)",
}
SECOND_SIGNATURES = {
    "pad": "(y, pad_width, *, axis=None, order=None, stride=1, channel_axis=None, periodic=False)",
    "refine": "(y, model, *, axis=None, weights=None)",
    "sample": "(key, y, pad_width, count, *, axis=None, order=None, stride=1, channel_axis=None, "
    "periodic=False)",
}
THIRD_SIGNATURES = {
    "labelled.pad": "(obj, pad_width=0, *, dim=None, channel_dim=None, max_gap=None, order=None, stride=1, "
    "periodic=False)",
    "labelled.sample": "(key, obj, pad_width, count, *, dim=None, channel_dim=None, max_gap=None, "
    "order=None, stride=1, periodic=False)",
    "modes": "(y, *, axis=None, most=8, start=0.0, step=1.0)",
    "nn.pad": "(x, pad_width, *, axis=None, order=12, noise=0.01, periodic=False)",
    "plot.modes": "(y, found, *, axes=None)",
}
# A default that is spelt differently now, and means what it did.
RESPELT = {("pad", "axis", -1): None}


def parameters_of(text):
    scope = {"Smooth": Smooth}
    exec(f"def function{text}: pass", scope)
    return inspect.signature(scope["function"]).parameters


@pytest.mark.parametrize(
    ("name", "signature"), [*SIGNATURES.items(), *SECOND_SIGNATURES.items(), *THIRD_SIGNATURES.items()]
)
def test_each_released_call_still_binds_alike(name, signature):
    released = parameters_of(signature)
    present = inspect.signature(operator.attrgetter(name)(jaxext)).parameters
    assert list(present)[: len(released)] == list(released)
    for key, now in present.items():
        if key not in released:
            assert now.default is not now.empty
        else:
            default = RESPELT.get((name, key, released[key].default), released[key].default)
            assert (now.kind, now.default) == (released[key].kind, default)


@pytest.mark.parametrize(("shape", "widths"), [((9,), ((1, 2),)), ((2, 9), (1, 2)), ((2, 2, 9), [[1, 2]])])
def test_pad_still_takes_the_last_axis_by_default(shape, widths):
    assert jax.eval_shape(lambda y: jaxext.pad(y, widths, order=1), np.ones(shape)).shape == (*shape[:-1], 12)


def test_the_public_names_are_the_released_ones_and_each_has_an_example():
    names = set(SIGNATURES | SECOND_SIGNATURES | THIRD_SIGNATURES)
    assert {name for name in dir(jaxext) if name[0] != "_"} == set(jaxext.__all__)
    assert set(jaxext.__all__) == {name.split(".")[0] for name in names}
    for module in ("functionals", "labelled", "nn", "plot"):
        exported = {f"{module}.{name}" for name in getattr(jaxext, module).__all__}
        assert exported == {name for name in names if name.startswith(module)}
    for name in names:
        assert ">>>" in operator.attrgetter(name)(jaxext).__doc__


def test_a_model_stored_as_arrays_extends_as_it_did():
    with np.load(STORED / "format1.npz") as stored:
        model = Model1D(stored["p"], int(stored["stride"]), q=stored["q"], variation=Linear())
        assert dense.error(jaxext.extend(stored["y"], 2, model, Smooth(1.0)).values, stored["values"]) < 1e-4


@pytest.fixture(scope="module")
def unpickled():
    return pickle.loads((STORED / "format1.pkl").read_bytes())


TONE = Model1D([-1.0, 1.8], 2, start=1.0, step=0.5)
PICKLED = {
    "Model1D": TONE,
    "Linear model": Model1D([0.9], q=[0.01, 0.0], variation=Linear()),
    "Rational model": Model1D([0.9], q=[0.1, 0.0], variation=Rational(5.0)),
    "blend": jaxext.blend(TONE, Model1D([0.5], 2), (3.0, 9.0)),
    "Model2D": Model2D([[1.0, -1.0], [-1.0, 1.0]], 2, start=1.0, step=0.5),
    "Linear": Linear(),
    "Rational": Rational(5.0),
    "Smooth": Smooth(2.0, 3, 10.0, tolerance=1e-4, max_iterations=50),
    "Prony": Prony(),
    "Spline": Spline(2, tolerance=1e-4, max_iterations=50),
}


@pytest.mark.parametrize("name", PICKLED)
def test_a_pickle_opens_whole(unpickled, name):
    leaves, structure = jax.tree.flatten(unpickled[name])
    assert structure == jax.tree.structure(PICKLED[name])
    for leaf, expected in zip(leaves, jax.tree.leaves(PICKLED[name]), strict=True):
        np.testing.assert_allclose(leaf, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["Prony result", "Spline result"])
def test_a_pickled_result_still_evaluates(unpickled, name):
    result = unpickled[name]
    assert result.explain() == "Every signal was extended."
    assert dense.error(result.at(result.x), result.values) < 1e-4
