"""What each release offered and stored. Nothing here may change; a later release adds its own.

`python tests/test_releases.py formatN` stores the arrays and pickles of the jaxext that is installed.
"""

import inspect
import operator
import pickle
import sys
from pathlib import Path

import dense
import jax
import numpy as np
import pytest

import jaxext
from jaxext import Linear, Model1D, Model2D, Prony, Rational, Smooth, Spline

STORED = Path(__file__).with_name("stored")
# Each was written in float32 by its own release: commit 4d6def0, commit 1da1738, and 0.3.0.
FORMATS = ["format1", "format2", "format3"]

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
RESPELT = {
    ("pad", "axis", -1): None,
    ("fit", "stride", 1): None,
    ("fit", "order", inspect.Parameter.empty): None,
}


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


@pytest.mark.parametrize("stored_format", FORMATS)
def test_a_model_stored_as_arrays_extends_as_it_did(stored_format):
    with np.load(STORED / f"{stored_format}.npz") as stored:
        model = Model1D(stored["p"], int(stored["stride"]), q=stored["q"], variation=Linear())
        assert dense.error(jaxext.extend(stored["y"], 2, model, Smooth(1.0)).values, stored["values"]) < 1e-4


def unpickle(stored_format):
    return pickle.loads((STORED / f"{stored_format}.pkl").read_bytes())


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


RECORD = dense.noisy(np.sin(0.225 * np.arange(24)), size=0.05)
FIELD = np.add.outer(RECORD[:6], RECORD[:7] ** 2)  # which the pickled Model2D annihilates


@pytest.mark.parametrize("stored_format", FORMATS)
@pytest.mark.parametrize("name", PICKLED)
def test_a_pickle_opens_whole(stored_format, name):
    leaves, structure = jax.tree.flatten(unpickle(stored_format)[name])
    assert structure == jax.tree.structure(PICKLED[name])
    for leaf, expected in zip(leaves, jax.tree.leaves(PICKLED[name]), strict=True):
        np.testing.assert_allclose(leaf, expected, rtol=1e-6)


@pytest.mark.parametrize("stored_format", FORMATS)
def test_a_pickled_model_keeps_its_coordinates_and_extends(stored_format):
    model = unpickle(stored_format)["Model1D"]
    assert (model.start, model.step) == (1.0, 0.5)
    got, expected = (jaxext.extend(RECORD, 2, one, Smooth(1.0)).values for one in (model, TONE))
    assert dense.error(got, expected) < 1e-4


@pytest.mark.parametrize("stored_format", FORMATS)
@pytest.mark.parametrize("name", ["Prony result", "Spline result"])
def test_a_pickled_result_still_evaluates(stored_format, name):
    result = unpickle(stored_format)[name]
    assert result.explain() == "Every signal was extended."
    assert dense.error(result.at(result.x), result.values) < 1e-4


@pytest.mark.parametrize("stored_format", FORMATS[1:])
def test_a_pickled_result_keeps_its_values_and_its_misfit(stored_format):
    stored, fresh = unpickle(stored_format)["Smooth result"], jaxext.extend(RECORD, 2, TONE, Smooth(1.0))
    assert dense.error(stored.values, fresh.values) < 1e-4
    assert dense.error(stored.misfit, fresh.misfit) < 1e-4
    assert dense.error(stored.at(3.2), fresh.at(3.2)) < 1e-4


@pytest.mark.parametrize("stored_format", FORMATS[1:])
def test_a_pickled_field_still_evaluates(stored_format):
    result = unpickle(stored_format)["field result"]
    x, y = result.x
    assert dense.error(result.at(x[:, None], y), result.values) < 1e-4


@pytest.mark.parametrize("stored_format", FORMATS[2:])
def test_pickled_modes_still_print_evaluate_and_give_their_model(stored_format):
    found = unpickle(stored_format)["modes"]
    assert found.count == 1
    assert abs(found.frequency[0] - 0.225 / np.pi) < 3 * found.errors.frequency[0] < 0.02
    assert f"{found.frequency[0]:.2f}"[:3] in str(found)
    assert dense.error(found.at(1 + 0.5 * np.arange(24)), RECORD) < 0.05
    np.testing.assert_allclose(found.model().frequencies().max(), found.frequency[0], rtol=1e-3)


def store(stored_format):
    model = jaxext.fit(RECORD, 2, 2, variation=Linear())
    arrays = {"p": model.p, "stride": model.stride, "q": model.q, "y": RECORD}
    np.savez(STORED / stored_format, **arrays, values=jaxext.extend(RECORD, 2, model, Smooth(1.0)).values)
    results = {
        "Prony result": jaxext.extend(RECORD, 2, TONE, Prony()),
        "Spline result": jaxext.extend(RECORD, 2, TONE, Spline(2)),
        "Smooth result": jaxext.extend(RECORD, 2, TONE, Smooth(1.0)),
        "field result": jaxext.extend(FIELD, 2, PICKLED["Model2D"], Spline()),
    }
    if hasattr(jaxext, "modes"):
        results["modes"] = jaxext.modes(RECORD, most=2, start=1.0, step=0.5)
    (STORED / f"{stored_format}.pkl").write_bytes(pickle.dumps(PICKLED | results))


if __name__ == "__main__":
    store(sys.argv[1])
