"""Sharded batches, streaming, and lowering for accelerators."""

import re
import types

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import jaxext
from jaxext._core import batching

Y = dense.noisy(np.sin(0.3 * np.arange(24) + np.arange(8)[:, None]))


def by_extend(y, pooled=False):
    return jaxext.extend(y, (2, 4), jaxext.fit(y, 2, 2, pooled=pooled)).values


FUNCTIONS = {
    "extend": by_extend,
    "pooled gradient": jax.grad(lambda y: jnp.sum(by_extend(y, pooled=True) ** 2)),
    "pad": lambda y: jaxext.pad(y, 3, order=2),
}
JITTED = {name: jax.jit(function) for name, function in FUNCTIONS.items()}


def split_over(y, kind, spec=("a",), shape=(4,)):
    mesh = jax.make_mesh(shape, ("a", "b")[: len(shape)], (kind,) * len(shape))
    return jax.device_put(y, NamedSharding(mesh, P(*spec)))


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.slow
def test_a_sharded_batch_stays_sharded(name, kind):
    y = split_over(Y, kind)
    with jax.set_mesh(y.sharding.mesh):
        program = JITTED[name].lower(y).compile()
        result = program(y)
    assert result.sharding.is_equivalent_to(y.sharding, 2)
    assert not re.search("all-gather|all-to-all|collective-permute", program.as_text())
    assert ("all-reduce" in program.as_text()) == ("pooled" in name)
    assert dense.error(result, JITTED[name](Y)) < 1e-10


@pytest.mark.usefixtures("single_precision")
@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
@pytest.mark.slow
def test_so_it_does_in_single_precision(kind):
    # JAX remembers a NumPy array's dtype from the other mode, so this takes a new one.
    single = Y.astype(np.float32)
    y, gradient = split_over(single, kind), JITTED["pooled gradient"]
    with jax.set_mesh(y.sharding.mesh):
        result = gradient(y)
    assert result.sharding.is_equivalent_to(y.sharding, 2)
    assert dense.error(result, gradient(single)) < 1e-5


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
def test_plain_calls_on_two_mesh_axes_with_the_signal_first(kind):
    y = split_over(Y.T.reshape(24, 2, 4), kind, (None, "a", "b"), (2, 2))
    result = jaxext.extend(y, (2, 4), jaxext.fit(y, 2, 2, axis=0), axis=0)
    assert result.values.sharding.is_equivalent_to(y.sharding, 3)
    assert dense.error(np.asarray(result.values).reshape(30, 8).T, JITTED["extend"](Y)) < 1e-10


def test_an_explicit_mesh_of_one_device():
    y = split_over(Y, AxisType.Explicit, shape=(1,))
    assert dense.error(by_extend(y), JITTED["extend"](Y)) < 1e-10


def in_shard_map(function, *specs, out=("a",), **options):
    mesh = split_over(Y, AxisType.Auto).sharding.mesh
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=P(*out), **options)


@pytest.mark.parametrize("check_vma", [True, False])
@pytest.mark.parametrize("name", ["extend", "pad"])
def test_inside_a_users_shard_map(name, check_vma):
    program = jax.jit(in_shard_map(FUNCTIONS[name], P("a"), check_vma=check_vma)).lower(Y).compile()
    assert not re.search("all-gather|all-to-all|all-reduce|collective-permute", program.as_text())
    assert dense.error(program(Y), JITTED[name](Y)) < 1e-10


def test_a_result_in_a_shard_map_is_known_to_vary():
    with pytest.raises(ValueError, match="replication"):
        jax.eval_shape(in_shard_map(by_extend, P("a"), out=()), Y)


def test_the_shards_of_a_shard_map_sum_the_gradient_of_a_shared_setting():
    def extended(y, mu):
        return jaxext.extend(y, 2, jaxext.Model1D([-1.0, 1.8]), jaxext.Smooth(mu)).values

    def gradients(function):
        return jax.jit(jax.grad(lambda y, mu: jnp.sum(function(y, mu) ** 2), (0, 1)))(Y, 2.0)

    for got, expected in zip(
        gradients(in_shard_map(extended, P("a"), P())), gradients(extended), strict=True
    ):
        assert dense.error(got, expected) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda y: jaxext.pad(y.at[:, 9].set(jnp.nan), (0, 3)),
        lambda y: jaxext.sample(jax.random.key(0), y, (0, 3), 2, order=2)[1],
        lambda y: jaxext.pad(y, (0, 3), order=2, channel_axis=0),
        lambda y: jaxext.modes(y, most=1).frequency,
    ],
    ids=["pad", "sample", "channels", "modes"],
)
def test_each_shard_of_a_shard_map_gets_the_answer_to_its_own_part(call):
    expected = np.concatenate([call(part) for part in jnp.split(jnp.asarray(Y), 4)])
    assert dense.error(jax.jit(in_shard_map(call, P("a")))(Y), expected) < 1e-8


@pytest.mark.parametrize(
    "call",
    [
        jax.vmap(by_extend),
        lambda y: jnp.abs(jaxext.fit(y, 2).roots()),
        lambda y: jaxext.extend(Y[0], 2, jaxext.fit(y, 2, 2)).values,
    ],
    ids=["vmap", "roots", "sharded models and one signal"],
)
def test_explicit_sharding_is_followed(call):
    y = split_over(Y, AxisType.Explicit)
    result = jax.jit(call)(y)
    assert result.sharding.is_equivalent_to(y.sharding, 2)
    assert dense.error(result, jax.jit(call)(Y)) < 1e-10


@pytest.mark.parametrize("check_vma", [True, False])
def test_inside_a_partly_manual_shard_map(check_vma):
    y = split_over(Y, AxisType.Explicit, [("a", "b")], (2, 2))
    with jax.set_mesh(y.sharding.mesh):
        call = jax.shard_map(
            by_extend, in_specs=P("a"), out_specs=P("a"), axis_names={"a"}, check_vma=check_vma
        )
        result = jax.jit(call)(y)
    assert dense.error(result, JITTED["extend"](Y)) < 1e-10


@pytest.mark.parametrize("guard", ["allow", "disallow", "disallow_explicit"])
def test_pad_keeps_the_device_of_its_input_under_any_transfer_guard(guard):
    y = jax.device_put(Y.T, jax.devices()[1])
    with jax.transfer_guard(guard):
        result = jaxext.pad(y, 3, order=2, axis=0)
    assert result.devices() == y.devices()
    assert dense.error(result, jaxext.pad(Y, 3, order=2).T) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("guard", ["allow", "disallow"])
def test_so_do_draws_of_periodic_channels(guard):
    y, key = jax.device_put(Y[:2], jax.devices()[1]), jax.random.key(0)
    with jax.transfer_guard(guard):
        draws = jaxext.sample(key, y, 3, 2, order=2, channel_axis=0, periodic=True)
    assert draws.devices() == y.devices()


def test_map_batches_under_a_users_mesh():
    with jax.set_mesh(split_over(Y, AxisType.Explicit).sharding.mesh):
        np.testing.assert_array_equal(jaxext.map_batches(lambda y: -y, Y, 4), -Y)


@pytest.mark.slow
def test_a_gradients_working_memory_grows_no_faster_than_a_few_copies_of_the_data():
    def temporary(count):
        gradient = jax.jit(jax.grad(lambda y: jnp.sum(jaxext.fit(y, 30).p)))
        return gradient.lower(np.ones((count, 400))).compile().memory_analysis().temp_size_in_bytes

    assert temporary(2048) - temporary(1024) < 8 * np.ones((1024, 400)).nbytes


@pytest.mark.parametrize(("gigabytes", "chunks"), [(2, 16), (8, 4), (64, 1)])
def test_an_accelerators_chunks_follow_its_memory(gigabytes, chunks, monkeypatch):
    monkeypatch.setattr(batching, "device_memory", lambda: gigabytes * 2**30)
    layout, megabytes_each = batching.Layout((-1,), cpu=False), 8

    def mapped(y):
        return batching.map_signals(jnp.cumsum, [y], layout, megabytes_each * 2**20 // 4)

    program = str(jax.make_jaxpr(mapped)(np.ones((1024, 3), np.float32)))
    assert f"f32[{1024 // chunks},3] = cumsum" in program


@pytest.mark.parametrize("stats", [None, {}, {"bytes_limit": 0}])
def test_an_accelerator_that_states_no_memory_takes_a_batch(stats, monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda: [types.SimpleNamespace(memory_stats=lambda: stats)])
    sums = batching.map_signals(jnp.sum, [jnp.ones((5, 3))], batching.Layout((-1,), cpu=False), 8)
    assert sums.tolist() == [3] * 5


def test_fit_forms_no_q_on_a_gpu():
    program = jax.export.export(jax.jit(lambda y: jaxext.fit(y, 3).p), platforms=["cuda"])(Y).mlir_module()
    assert "geqrf" in program
    assert "orgqr" not in program


def test_map_batches_streams_a_file_through_every_device_with_one_trace(tmp_path, capsys):
    y = np.tile(Y, (3, 1))[:21]
    np.save(tmp_path / "y.npy", y)
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", float, (21, 30))
    traces = []

    def function(chunk):
        traces.append((chunk.shape, jax.typeof(chunk).sharding.mesh.size))
        return by_extend(chunk)

    assert jaxext.map_batches(function, np.load(tmp_path / "y.npy", "r"), 7, out=out, progress=True) is out
    assert traces == [((8, 24), 4)]
    assert "3/3" in capsys.readouterr().err
    assert dense.error(out, np.tile(JITTED["extend"](Y), (3, 1))[:21]) < 1e-10


@pytest.mark.parametrize("count", [0, 1, 8])
def test_map_batches_returns_pytrees(count):
    result = jaxext.map_batches(lambda y: {"twice": 2 * y, "positive": y[:, 0] > 0}, Y[:count], 4)
    np.testing.assert_array_equal(result["twice"], 2 * Y[:count])
    np.testing.assert_array_equal(result["positive"], Y[:count, 0] > 0)


@pytest.mark.parametrize(
    ("y", "dtype"),
    [
        (pd.DataFrame({"a": [1, 2, 3, 4, None], "b": [0.5] * 5}).convert_dtypes(), float),
        (pd.Series([1, 2, 3, 4, None], dtype="Int64", index=np.arange(5.0)[::-1]), float),
        (np.arange(5, dtype=">f4"), np.float32),
        (np.arange(5, dtype=">i2"), np.int16),
    ],
    ids=["nullable table", "gap in the last chunk", "big-endian floats", "big-endian integers"],
)
def test_map_batches_takes_what_the_other_functions_take(y, dtype):
    expected = y.astype(dtype) if isinstance(y, np.ndarray) else y.to_numpy(dtype, na_value=np.nan)
    np.testing.assert_array_equal(jaxext.map_batches(lambda y: 2 * y, y, 4), 2 * expected, strict=True)


def everything_on_lines(y, mu):
    model, varying = jaxext.fit(y, 2, 5), jaxext.fit(y, 2, variation=jaxext.Rational(mu), pooled=True)
    methods = [
        (model, jaxext.Smooth(mu)),
        (model, jaxext.Spline(2)),
        (varying, jaxext.Smooth(model_weight=mu)),
    ]
    results = [jaxext.extend(y, 5, *pair) for pair in methods]
    others = [
        results[1].at(1.5),
        jaxext.pad(y, 3),
        jaxext.functionals.prediction_error(y, jaxext.blend(model, model, (0, 9))),
    ]
    return sum(jnp.sum(part) for part in [*(result.values for result in results), *others])


def everything_on_fields(y, mu):
    model = jaxext.fit(y, (2, 2), 4)
    parts = [jaxext.extend(y, 2, model, method).values for method in (jaxext.Smooth(mu), jaxext.Spline())]
    parts += [jaxext.pad(y, ((0, 2), (0, 0)), axis=(0, 1)), jaxext.spline_basis(model, (9, 9))]
    return sum(jnp.sum(part) for part in parts)


def tuned(y, mu):
    return jaxext.tune(y, jaxext.fit(y, 2), jaxext.Smooth(mu)).method.mu


@pytest.mark.parametrize(
    "function",
    [
        jax.value_and_grad(everything_on_lines, (0, 1)),
        jax.value_and_grad(everything_on_fields, (0, 1)),
        tuned,
    ],
)
@pytest.mark.slow
def test_lowers_for_accelerators_at_full_precision_without_callbacks(function):
    shapes = jax.ShapeDtypeStruct((32, 20), np.float32), jax.ShapeDtypeStruct((), np.float32)
    with jax.enable_x64(False):
        text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*shapes).mlir_module()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution|dot)\b.*", text)
    assert products
    assert all(product.count("HIGHEST") == 2 for product in products)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", text)
