"""`nn.pad` under JAX's transformations, on several devices, and lowered for accelerators."""

import re

import dense
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

from jaxext import nn

Y = dense.noisy(np.sin(0.4 * np.arange(20) + np.arange(4)[:, None]))
Z = dense.noisy(np.sin(0.4 * np.sum(np.indices((4, 2, 20, 20)), axis=0)))


def line(y, noise):
    return nn.pad(y, (2, 3), order=3, noise=noise)


def field(z, noise):
    return nn.pad(z, 1, axis=(-2, -1), order=2, noise=noise)


def in_a_scan(y, noise):
    layer = jax.checkpoint(lambda y, _: (jnp.tanh(line(y, noise)[:, 5:]), None))
    return jax.lax.scan(layer, y, length=2)[0]


def wide_ring(y, noise):
    return nn.pad(y, (3, 8), order=2, noise=noise, periodic=True)


@pytest.mark.parametrize(
    ("function", "y", "noise"),
    [
        (line, Y, 0.1),
        pytest.param(in_a_scan, Y, np.array([0.05, 0.1, 0.2, 0.3]), marks=pytest.mark.slow),
        pytest.param(wide_ring, Y + 1j * Y[::-1], 0.1, marks=pytest.mark.slow),
        pytest.param(field, Z[0], 0.1, marks=pytest.mark.slow),
    ],
)
def test_derivatives_match_finite_differences(function, y, noise):
    dense.check_derivatives(function, (y, noise))


@pytest.mark.slow
def test_second_derivatives_on_flat_channels_are_finite_in_float32():
    y = np.stack([np.zeros(20), np.full(20, 0.3), np.maximum(np.arange(20) - 18, 0)]).astype(np.float32)
    gradient = jax.grad(lambda y, noise: jnp.sum(jnp.sin(line(y, noise))))
    curve = jax.jit(jax.grad(lambda y, noise: jnp.sum(gradient(y, noise) ** 2), (0, 1)))
    for noise in (0.0, 0.01):
        assert all(np.isfinite(part).all() for part in curve(y, noise))


def test_the_way_of_calling_does_not_change_the_values():
    noise = np.array([0.01, 0.1, 0.2, 1.0])
    want = line(Y, noise)
    assert dense.error(jax.jit(jax.vmap(line, (1, 0)))(Y.T, noise), want) < 1e-13
    assert dense.error(line(Y[2], 0.2), want[2]) < 1e-13


@pytest.mark.slow
def test_noise_is_learned_for_each_channel():
    # White noise is best not modelled at all. A faint second tone needs a floor that lies under it.
    rng, t = np.random.default_rng(0), np.arange(40)
    phase = rng.uniform(0, 6, (2, 64, 1))
    strong, faint = np.sin(0.3 * t + phase[0]), 0.03 * np.sin(1.5 * t + phase[1])
    truth = np.stack([0 * strong, strong + faint], axis=1)
    y = truth[..., :24] + np.stack([rng.normal(size=(64, 24)), np.zeros((64, 24))], axis=1)

    def errors(log_noise):
        padded = nn.pad(y, (0, 16), order=6, noise=jnp.exp(log_noise))
        return jnp.mean((padded - truth)[..., 24:] ** 2, axis=(0, 2))

    optimizer, start = optax.adam(0.2), jnp.log(jnp.full(2, 0.1))

    def step(state, _):
        slope = jax.grad(lambda log_noise: jnp.sum(jnp.log(errors(log_noise))))(state[0])
        update, memory = optimizer.update(slope, state[1])
        return (state[0] + update, memory), None

    (learned, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), length=30)
    assert learned[0] > start[0] + 1
    assert learned[1] < start[1] - 1
    best = jax.vmap(errors)(jnp.linspace(-8, 4, 25)).min(axis=0)
    assert np.all(errors(learned) < 1.05 * best)
    assert np.all(errors(start) > 1.2 * best)


def split(array, kind, *spec):
    return jax.device_put(array, NamedSharding(jax.make_mesh((2, 2), ("a", "b"), (kind,) * 2), P(*spec)))


def with_gradient(z, noise):
    values, pull = jax.vjp(lambda z: field(z, noise), z)
    return values, pull(values)[0]


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
@pytest.mark.slow
def test_a_split_batch_and_split_channels_need_no_exchange(kind):
    z, noise = split(Z, kind, "a", "b"), np.array([0.01, 0.1])
    with jax.set_mesh(z.sharding.mesh):
        program = jax.jit(with_gradient).lower(z, noise).compile()
        results = program(z, noise)
    assert not re.search("all-gather|all-reduce|all-to-all|collective-permute", program.as_text())
    for got, want in zip(results, jax.jit(with_gradient)(Z, noise), strict=True):
        assert got.sharding.is_equivalent_to(z.sharding, 4)
        assert dense.error(got, want) < 1e-12


@pytest.mark.parametrize("kind", [AxisType.Explicit, AxisType.Auto])
def test_a_plain_call_on_a_split_signal(kind):
    assert dense.error(line(split(Y, kind, "a", "b"), 0.1), line(Y, 0.1)) < 1e-12


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.slow
def test_only_the_noise_is_split(placed):
    noise = np.array([0.01, 0.1, 0.2, 1.0])
    y = split(Y, AxisType.Explicit) if placed else Y
    assert dense.error(line(y, split(noise, AxisType.Explicit, "a")), line(Y, noise)) < 1e-12


@pytest.mark.slow
def test_under_vmap_over_a_split_axis():
    y = split(Y, AxisType.Explicit, "a")
    with jax.set_mesh(y.sharding.mesh):
        got = jax.jit(jax.vmap(line, (0, None)))(y, 0.1)
    assert got.sharding.is_equivalent_to(y.sharding, 2)
    assert dense.error(got, line(Y, 0.1)) < 1e-12


@pytest.mark.parametrize(("manual", "spec"), [({"a", "b"}, "a"), ({"a"}, "a"), ({"a"}, ("a", "b"))])
@pytest.mark.slow
def test_inside_a_shard_map_that_tracks_varying_axes(manual, spec):
    y = split(Y, AxisType.Explicit, spec)
    each = jax.shard_map(line, in_specs=(P("a"), P()), out_specs=P("a"), axis_names=manual)

    def by_noise(function):
        return jax.jit(jax.grad(lambda noise, y: jnp.sum(function(y, noise) ** 2)))

    with jax.set_mesh(y.sharding.mesh):
        got = by_noise(each)(0.1, y)
    assert dense.error(got, by_noise(line)(0.1, Y)) < 1e-10


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_it_lowers_for_accelerators_with_no_branch_and_no_library_call(platform):
    def loss(z, noise):
        return jnp.sum(nn.pad(z, (2, 9), axis=(1, 2), order=2, noise=noise, periodic=True) ** 2)

    program = jax.export.export(jax.jit(jax.grad(loss, (0, 1))), platforms=[platform])
    text = program(Z[:, 0].astype(jnp.bfloat16), np.float32(0.01)).mlir_module()
    assert not re.search(r"stablehlo\.(case|if|custom_call|fft|cholesky|triangular_solve)\b|xf64", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("HIGHEST" in product for product in products)


def test_the_memory_of_a_gradient_does_not_grow_with_the_order_times_the_length():
    y = jax.ShapeDtypeStruct((4, 100_000), np.float32)
    program = jax.jit(jax.grad(lambda y: jnp.sum(nn.pad(y, 16) ** 2))).lower(y).compile()
    assert program.memory_analysis().temp_size_in_bytes < 3 * 4 * y.size
