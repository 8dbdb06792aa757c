"""Every 2-D figure of Levin's paper, and the median errors over several draws of its noise."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import f3, f4, relative_error, save, with_noise

import jaxext
from jaxext import Smooth, Spline

jax.config.update("jax_enable_x64", True)
DRAWS = 9
x = 0.1 * np.arange(-20, 61)
inside = np.pad(np.ones((41, 41), bool), 20)
# The function, the stencil, the stride and the method.
CASES = {
    "f3, Smooth": (f3, (4, 4), 10, Smooth(100.0)),
    "f4, Smooth": (f4, (4, 4), 10, Smooth(100.0)),
    "f3, Spline": (f3, (6, 6), 5, Spline()),
    "f3, Spline, 4 x 4, 2 shifts": (f3, (4, 4), 10, Spline(2)),
}

figure, axes = plt.subplots(4, 3, figsize=(10, 11), layout="constrained")
print("| case | error on the data | error outside | iterations |\n| --- | --- | --- | --- |")
for row, (name, (function, order, stride, method)) in zip(axes, CASES.items(), strict=True):
    clean = function(x[:, None], x)
    draws = with_noise(clean[20:61, 20:61], DRAWS)
    results = [jaxext.extend(z, 20, jaxext.fit(z, order, stride, step=0.1), method) for z in draws]
    on_data, outside = (
        np.median([relative_error(r.values[part], clean[part]) for r in results])
        for part in (inside, ~inside)
    )
    print(f"| {name} | {on_data:.3f} | {outside:.2f} | {np.median([r.iterations for r in results]):.0f} |")
    jaxext.plot.extension(draws[0], results[0], ax=row[1]).set(title=name)
    colours = row[1].collections[0].norm
    for ax, axis, values, title in ((row[0], x[20:61], draws[0], "noisy data"), (row[2], x, clean, "true")):
        ax.pcolormesh(axis, axis, values.T, norm=colours)
        ax.set(title=f"{function.__name__}, {title}", aspect="equal", xlim=(-2.05, 6.05), ylim=(-2.05, 6.05))
save(figure, "paper_2d")

for function in (f3, f4):
    clean = function(x[:, None], x)
    padded = jaxext.pad(with_noise(clean[20:61, 20:61], DRAWS), 20, axis=(1, 2))
    outside = relative_error(np.asarray(padded)[:, ~inside], clean[~inside], -1)
    print(f"| {function.__name__}, pad | | {np.median(outside):.2f} | |")

z = with_noise(f3(x[20:61, None], x[20:61]), 1)[0]
model = jaxext.fit(z, (6, 6), 5, step=0.1)
basis = jaxext.spline_basis(model, z.shape)
figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained", subplot_kw={"projection": "3d"})
surfaces = {
    f"One of the {len(basis)} model-splines": basis[len(basis) // 2],
    "f3, noisy data": z,
    "Its spline approximation": jaxext.extend(z, 0, model, Spline()).values,
}
for ax, (title, values) in zip(axes, surfaces.items(), strict=True):
    ax.plot_surface(x[20:61, None], x[None, 20:61], np.asarray(values), cmap="viridis")
    ax.set(title=title, xlabel="x", ylabel="y")
save(figure, "paper_2d_splines")
