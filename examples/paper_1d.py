"""Every 1-D figure of Levin's paper, with `pad` beside them, and the median errors over many draws."""

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import f1, f2, relative_error, save, with_noise

import jaxext
from jaxext import Linear, Prony, Rational, Smooth, Spline

jax.config.update("jax_enable_x64", True)
DRAWS, PAD_DRAWS = 200, 31
# The function, its step, its stride and its mu. The data cover [0, 7), and the extension [7, 14).
F1, F2 = (f1, 0.02, 50, 1e-3), (f2, 0.01, 100, 1e-4)
CASES = {
    "f1, no noise, Prony": (F1, None, Prony()),
    "f1, no noise, Smooth": (F1, None, None),
    "f1, Prony": (F1, None, Prony()),
    "f1, Smooth": (F1, None, None),
    "f1, Spline": (F1, None, Spline()),
    "f2, Smooth": (F2, None, None),
    "f2, Smooth, u = x": (F2, Linear(), None),
    "f2, Smooth, u = 1 / (x + 1)": (F2, Rational(1.0), None),
    "f2, Spline": (F2, None, Spline()),
}

figure, axes = plt.subplots(3, 3, figsize=(11, 8), layout="constrained")
print("| case | error on the data | error on the extension |\n| --- | --- | --- |")
for ax, (name, ((function, step, stride, mu), variation, method)) in zip(
    axes.flat, CASES.items(), strict=True
):
    size = 7 * stride
    x = step * np.arange(2 * size)
    clean = function(x)
    y = clean[None, :size] if "no noise" in name else with_noise(clean[:size], DRAWS)

    def extended(y: np.ndarray) -> jaxext.Extension:
        model = jaxext.fit(y, 6, stride, variation=variation, step=step)  # noqa: B023
        return jaxext.extend(y, (0, size), model, method or Smooth(mu))  # noqa: B023

    values = jax.jit(extended)(y).values
    # A draw that is flagged counts as the worst.
    on_data, beyond = (
        np.nan_to_num(relative_error(values[:, part], clean[part], -1), nan=np.inf)
        for part in np.s_[:size, size:]
    )
    print(f"| {name} | {np.median(on_data):.3f} | {np.median(beyond):.2f} |")
    typical = y[np.argsort(beyond)[len(y) // 2]]
    ax.plot(x, clean, "k:", linewidth=1, label="true", zorder=3)
    jaxext.plot.extension(typical, extended(typical), ax=ax).set(title=name)
    ax.get_legend().remove()
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
save(figure, "paper_1d")

figure, axes = plt.subplots(2, 2, figsize=(11, 5.5), layout="constrained")
for row, (function, step, stride, _) in zip(axes, (F1, F2), strict=True):
    size = 7 * stride
    x = step * np.arange(2 * size)
    clean = function(x)
    y = np.vstack([clean[:size], with_noise(clean[:size], PAD_DRAWS)])
    values = np.asarray(jaxext.pad(y, (0, size)))
    beyond = relative_error(values[:, size:], clean[size:], -1)
    typical = 1 + np.argsort(beyond[1:])[PAD_DRAWS // 2]
    for ax, name, draw in zip(row, ("no noise, pad", "pad"), (0, typical), strict=True):
        print(f"| {function.__name__}, {name} | | {beyond[draw]:.2g} |")
        ax.plot(x[:size], y[draw], ".", color="0.45", markersize=3, label="data")
        ax.plot(x[size:], values[draw, size:], label="extension")
        ax.plot(x, clean, "k:", linewidth=1, label="true")
        ax.set(title=f"{function.__name__}, {name}", xlabel="x")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
save(figure, "paper_1d_pad")

figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
for ax, (function, step, stride, _) in zip(axes[0, :2], (F1, F2), strict=True):
    x = step * np.arange(14 * stride)
    model = jaxext.fit(with_noise(function(x[: 7 * stride]), 1)[0], 6, stride)
    ax.plot(x, jaxext.spline_basis(model, len(x)).T)
    ax.set(title=f"Spline basis for {function.__name__}", xlabel="x")
model = jaxext.fit(f1(0.02 * np.arange(350)), 6, 50)
jaxext.plot.roots(model, ax=axes[0, 2]).set(title="Exponents of f1, no noise")
print("\nExponents of f1:", np.round(np.asarray(model.roots()), 6))

x = 0.02 * np.arange(251)
clean = np.cos(2 * x)
y = with_noise(clean, 1)[0]
tone, decay = (jaxext.fit(data, 4, 50, step=0.02) for data in (y, np.exp(-2 * x)))
print("\n| blend | error on the data | peak on [7, 8] |\n| --- | --- | --- |")
for ax, (between, ahead) in zip(axes[1], [((0, 8), 0), ((0, 8), 150), ((5, 8), 150)], strict=True):
    result = jaxext.extend(y, (0, ahead), jaxext.blend(tone, decay, between))
    jaxext.plot.extension(y, result, ax=ax).set(title=f"cos 2x into exp(-2x) over {list(between)}")
    ax.get_legend().remove()
    if ahead:
        error, peak = relative_error(result.values[:251], clean), np.abs(result.values[350:]).max()
        print(f"| {list(between)} | {error:.2f} | {peak:.2f} |")
save(figure, "paper_1d_bases_and_blend")
