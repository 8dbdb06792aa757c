"""Running inside a caller's `shard_map`, which tracks the mesh axes along which each array varies.

JAX asks there that every loop start from, and every branch give, arrays that vary as the data do. No shard
reads another here, so the library computes on arrays that are declared alike on all of them, and declares its
results to vary. Neither moves any data.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import ManualAxisType, get_abstract_mesh

from .tracing import is_traced


def as_local(function: Callable[..., Any], static: tuple[int, ...]) -> Callable[..., Any]:
    """The same function of positional arguments, which no longer sees that they vary."""

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        dynamic = [arg for place, arg in enumerate(args) if place not in static]
        axes = frozenset().union(*map(_varying, jax.tree.leaves(dynamic)))
        if not axes:
            return function(*args)

        def hidden(leaf: Any) -> Any:
            if not is_traced(leaf):
                return leaf
            # The gradient of a setting that the shards share is summed over them by this cast.
            spread = lax.pcast(leaf, tuple(axes - _varying(leaf)), to="varying")
            return _declare.bind(spread, axes=frozenset())

        local = [arg if place in static else jax.tree.map(hidden, arg) for place, arg in enumerate(args)]
        return jax.tree.map(functools.partial(_declare.bind, axes=axes), function(*local))

    return call


def _varying(leaf: Any) -> frozenset[str]:
    return frozenset(jax.typeof(leaf).manual_axis_type.varying if is_traced(leaf) else ())


def _declared_type(aval: Any, axes: frozenset[str]) -> Any:
    if aval.sharding.mesh.empty:  # as for a constant
        aval = aval.update(sharding=aval.sharding.update(mesh=get_abstract_mesh()))
    return aval.update(manual_axis_type=ManualAxisType(varying=axes))


def _transpose(cotangent: Array, operand: Any, axes: frozenset[str]) -> list[Array]:
    return [_declare.bind(cotangent, axes=operand.aval.manual_axis_type.varying)]


# The identity, whose result varies along the given axes.
_declare = Primitive("jaxext_declare_varying")
_declare.def_impl(lambda array, axes: array)
_declare.def_abstract_eval(_declared_type)
mlir.register_lowering(_declare, lambda context, array, axes: [array])
ad.deflinear2(_declare, _transpose)
batching.defvectorized(_declare)
