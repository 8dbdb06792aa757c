"""However `pad` and `sample` are called, a signal gets the values of its definition."""

import ast
import functools
from pathlib import Path

import dense
import jax
import numpy as np
import pytest
import signals
from definition import Directly

import jaxext
from jaxext._core import queueing
from jaxext._core.compiling import exactly
from jaxext._pad.settings import Margins, Order
from jaxext._pad.signal import complete

SIZE, WIDTHS, KEY = 60, (5, 16), jax.random.key(0)
NAMES, Y = signals.generated(0, SIZE)
slow = pytest.mark.slow


def assert_agree(got, expected, names=None):
    """To rounding, as the models of a clean smooth signal amplify it: by about eps^(-2/3)."""
    got, expected = (np.reshape(array, (len(array), -1)) for array in (got, expected))
    assert np.isfinite([got, expected]).all()
    apart = np.abs(got - expected).max(1) / np.maximum(np.abs(expected).max(1), 1e-30)
    bound = np.finfo(expected.dtype).eps ** (1 / 3)
    assert not [(name, far) for name, far in zip(names or range(len(got)), apart, strict=True) if far > bound]
    assert np.median(apart) < bound**2


def after_nans(y, count):
    return np.pad(y, [(0, 0)] * (y.ndim - 1) + [(count, 0)], constant_values=np.nan)


def in_lots(call, y):
    """Few enough for a size class, and each among new neighbours."""
    lots = np.random.default_rng(1).permutation(len(y)).reshape(-1, 16)
    return np.concatenate([call(y[lot]) for lot in lots])[np.argsort(lots.ravel())]


WAYS = {
    "size class": in_lots,
    "jit of vmap": lambda call, y: jax.jit(jax.vmap(call))(y),
    "leading NaN": lambda call, y: in_lots(call, after_nans(y, 9))[:, 9:],
}
RARER_WAYS = {
    "one batch": lambda call, y: call(y),
    "alone": lambda call, y: np.stack([call(one) for one in y]),
    "jit alone": lambda call, y: np.stack(list(map(jax.jit(call), y))),
    "vmap": lambda call, y: jax.vmap(call)(y),
    "next size class": lambda call, y: in_lots(call, after_nans(y, 500))[:, 500:],
}


@functools.cache
def defined(dtype, order):
    margins, order = Margins((WIDTHS,), (WIDTHS,)), order and Order((order + 1,), 1)
    definition = jax.jit(exactly(lambda y: complete(y, margins, order, Directly()).values))
    return np.stack([definition(y) for y in Y.astype(dtype)])


@pytest.mark.filterwarnings("ignore:jaxext.pad.*overflows")  # a damped tone, far before its start
@pytest.mark.parametrize(
    ("dtype", "order", "way"),
    [
        *((np.float32, None, way) for way in WAYS | RARER_WAYS),
        *((*setting, way) for setting in [(np.float64, None), (np.float32, 12)] for way in WAYS),
    ],
)
@slow
def test_every_way_of_calling_gives_the_definition(dtype, order, way):
    got = (WAYS | RARER_WAYS)[way](lambda y: jaxext.pad(y, WIDTHS, order=order), Y.astype(dtype))
    assert_agree(got, defined(dtype, order), NAMES)


@slow
def test_an_accelerators_program_gives_the_definition(request, monkeypatch):
    expected, y = defined(np.float32, None)[::3], Y[::3].astype(np.float32)
    request.getfixturevalue("as_on_an_accelerator")
    monkeypatch.setattr(queueing, "_LOT_NUMBERS", 2**18)  # so that these few descents must queue
    call = jax.jit(lambda y: jaxext.pad(y, (0, WIDTHS[1])))
    # A record that starts late outruns the margins, and so takes its batch to the general program.
    starts_late = np.isnan(y[:, 0]) | np.isnan(y[:, -1])
    assert starts_late.any()
    assert_agree(call(y), expected[:, WIDTHS[0] :], NAMES[::3])
    others = np.where(starts_late, np.argmin(starts_late), np.arange(len(y)))
    assert_agree(call(y[others]), expected[others, WIDTHS[0] :])


@slow
def test_a_neighbours_gaps_and_failures_change_no_bit():
    y = Y[::5].astype(np.float32)
    others = y.copy()
    others[-4, 0] = others[-3, 30] = others[-2] = np.nan
    others[-1, 7] = np.inf
    with pytest.warns(RuntimeWarning):
        got = jaxext.pad(others, WIDTHS)
    np.testing.assert_array_equal(got[:-4], jaxext.pad(y, WIDTHS)[:-4])


@pytest.mark.parametrize("flip", [1, -1])
def test_a_gap_beside_an_outlying_end_is_filled(flip):
    clean = 1000 + np.sin(0.3 * np.arange(SIZE))
    y = dense.noisy(clean, size=0.05)
    y[-2:] = np.nan, 1030
    assert jaxext.pad(y[::flip], 0)[::flip][-2] == pytest.approx(clean[-2], abs=0.2)


@slow
@pytest.mark.usefixtures("optimised")
def test_narrow_wide_and_vast_gaps_in_one_long_record():
    t = np.arange(7000)
    y = dense.noisy(np.sin(0.1 * t) + np.sin(0.37 * t), size=0.05)
    y[200:210] = y[700:1000] = y[1700:5900] = y[-3:] = np.nan
    call = functools.partial(jaxext.pad, pad_width=(0, 30), order=4)
    expected = jax.jit(call)(y)
    assert dense.error(call(y), expected) < 1e-9
    assert dense.error(call(after_nans(y, 700))[700:], expected) < 1e-9


@slow
def test_fields_alone_and_under_jit_beside_a_holed_neighbour():
    rng = np.random.default_rng(0)
    rows, columns = (np.array(list(signals.kinds(rng, 24).values())) for _ in range(2))
    clean = rows[:, :, None] * columns[::-1, None] + rows[:, None]
    z = np.float32([*clean, *dense.noisy(clean)])
    z[::2, 8:13, 9:15] = np.nan
    call = functools.partial(jaxext.pad, pad_width=((0, 6), (3, 0)), axis=(-2, -1))
    assert_agree(np.stack([call(one) for one in z]), jax.jit(call)(z))


@slow
def test_channels_plainly_under_jit_and_after_nans():
    y = Y[np.random.default_rng(0).choice(len(Y), (4, 3), replace=False)]
    y[0] = Y[[0, 60, 75]]  # with no dropout
    call = functools.partial(jaxext.pad, pad_width=(0, 8), channel_axis=-2, order=4)
    expected = jax.jit(call)(y)
    # Each channel counts as a signal, since the worst channels of four groups have no steady median.
    for got in (call(y), call(after_nans(y, 9))[..., 9:]):
        assert_agree(got.reshape(12, -1), expected.reshape(12, -1))


@slow
def test_draws_plainly_under_jit_after_nans_and_among_more():
    y = Y[3::5].copy()
    y[::2] = Y[::10]
    call = functools.partial(jaxext.sample, KEY, pad_width=(0, 8), order=4)
    expected = np.moveaxis(jax.jit(lambda y: call(y, count=3))(y), 0, 1)
    for got in (call(y, count=3), call(after_nans(y, 9), count=3)[..., 9:], call(y, count=20)[:3]):
        assert_agree(np.moveaxis(got, 0, 1), expected, NAMES[3::5])


def test_no_definition_knows_how_it_is_run():
    folder = Path(jaxext.__file__).with_name("_pad")
    importers = {
        path.relative_to(folder).parts[0]
        for path in folder.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and "run" in (node.module or "").split(".")
    }
    assert importers == {"pad.py", "sample.py"}
