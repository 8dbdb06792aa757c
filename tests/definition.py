"""The definitions of `pad` and `sample` for one signal, with no batch, size class, window or skipped step."""

import functools

import jax


class Directly:
    """The plainest `Run`. It notes each step with the shapes of its arguments."""

    def __init__(self, has_channels=False, mapped=False, steps=None):
        self.has_channels, self.mapped, self.steps = has_channels, mapped, {} if steps is None else steps

    def __call__(self, step, *arrays, **settings):
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[self.mapped :], a.dtype), arrays)
        self.steps[step] = shapes, settings
        bound = functools.partial(step, **settings)
        return (jax.vmap(bound) if self.mapped else bound)(*arrays)

    def with_trials(self, function, case, trials, count):
        result = function(*case)
        return [result, *(function(*trial) for trial in trials(result))]

    @property
    def by_channel(self):
        return Directly(self.has_channels, self.has_channels, self.steps)
