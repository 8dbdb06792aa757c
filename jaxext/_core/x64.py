"""A part of a program that computes in 64 bits while JAX's default is 32.

`jax.enable_x64` alone does not do that. A caller's `vmap` or `grad` rewrites the program after the block has
ended, and truncates it. This primitive enters the block again for each transformation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir


def call_in_x64(function: Callable[..., Any], *arguments: Any) -> Any:
    """No array that enters or leaves may have 64 bits, and `function` may close over none that is traced."""
    with jax.enable_x64(True):
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    results = _call.bind(*jax.tree.leaves(arguments), program=program)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _run(*arrays: Array, program: Any) -> list[Array]:
    with jax.enable_x64(True):
        return jaxpr_as_fun(program)(*arrays)


def _lower(context: Any, *operands: Any, program: Any) -> Any:
    def exported_apart(*arrays: Array) -> list[Array]:
        """An export hands its sizes and platform to each operation in 32 bits, but not to another export."""
        variables = context.module_context.shape_poly_state.dim_vars
        names = ",".join(name for name in variables if name != "_platform_index")
        scopes = [size.scope for array in arrays for size in array.shape if jax.export.is_symbolic_dim(size)]
        # The size of a chunk does not tell that of the batch, so an empty array does.
        sizes = jnp.zeros((0, *jax.export.symbolic_shape(names, scope=scopes[0])) if scopes else 0)
        inner = jax.jit(lambda _, *arrays: jaxpr_as_fun(program)(*arrays))
        with jax.enable_x64(True):
            exported = jax.export.export(inner, platforms=context.module_context.platforms)(sizes, *arrays)
        return exported.call(sizes, *arrays)

    if context.dim_var_values:
        return mlir.lower_fun(exported_apart)(context, *operands)
    with jax.enable_x64(True):
        return mlir.lower_fun(jaxpr_as_fun(program))(context, *operands)


def _batch(
    arrays: Sequence[Array], axes: Sequence[int | None], program: Any
) -> tuple[list[Array], list[int]]:
    results = call_in_x64(jax.vmap(jaxpr_as_fun(program), tuple(axes)), *arrays)
    return results, [0] * len(results)


def _of_some(program: Any, others: Sequence[Array | None]) -> Callable[[list[Array]], list[Array | None]]:
    """The inexact results, as a function of the arguments that are None among the `others`."""

    def function(some: list[Array]) -> list[Array | None]:
        each = iter(some)
        results = jaxpr_as_fun(program)(*(next(each) if other is None else other for other in others))
        return [result if jnp.issubdtype(result.dtype, jnp.inexact) else None for result in results]

    return function


def _jvp(arrays: Sequence[Array], tangents: Sequence[Any], program: Any) -> tuple[list[Array], list[Any]]:
    def push(others: list[Array | None], moving: list[Array], tangents: list[Array]) -> list[Array | None]:
        return jax.jvp(_of_some(program, others), (moving,), (tangents,))[1]

    moves = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    others = [None if i in moves else array for i, array in enumerate(arrays)]
    slopes = call_in_x64(push, others, [arrays[i] for i in moves], [tangents[i] for i in moves])
    zeros = [ad.Zero(aval.to_tangent_aval()) for aval in program.out_avals]
    results = _call.bind(*arrays, program=program)
    return results, [zero if slope is None else slope for slope, zero in zip(slopes, zeros, strict=True)]


def _transpose(cotangents: Sequence[Any], *arrays: Any, program: Any) -> list[Array | None]:
    def pull(others: list[Array | None], cotangents: list[Array]) -> list[Array]:
        origin = [ad.zeros_like_aval(array.aval) for array in arrays if ad.is_undefined_primal(array)]
        return jax.vjp(_of_some(program, others), origin)[1](cotangents)[0]

    others = [None if ad.is_undefined_primal(array) else array for array in arrays]
    found = iter(call_in_x64(pull, others, [ad.instantiate_zeros(cotangent) for cotangent in cotangents]))
    return [next(found) if other is None else None for other in others]


_call = Primitive("jaxext_in_x64")
_call.multiple_results = True
_call.is_high = lambda *_, **__: False  # type: ignore[method-assign]  # `_lower` expands the whole program
_call.def_impl(_run)
_call.def_abstract_eval(lambda *_, program: program.out_avals)
mlir.register_lowering(_call, _lower)
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
