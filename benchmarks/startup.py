"""Time whole scripts, from the start of Python to the result: python benchmarks/startup.py [case ...]"""

import subprocess
import sys
import time

DATA = """
import numpy as np
noise = np.random.default_rng(0).standard_normal((64, 300))
y, z = np.cos(np.arange(300) / 5) + noise[0] / 10, noise[:, :64]
"""
AUTOREG = "from statsmodels.tsa.ar_model import ar_select_order as select\n"
ONE = "AutoReg with AIC", AUTOREG + "select(y, 32, 'aic').model.fit().forecast(50)"
CASES = {
    "first": ("`pad`, 300 samples", "jaxext.pad(y, (0, 50)).block_until_ready()", *ONE),
    "gaps": ("the same, with a gap", "y[95:105] = np.nan; jaxext.pad(y, (0, 50)).block_until_ready()", *ONE),
    "jit": (
        "the first, under `jit`",
        "import jax; jax.jit(lambda y: jaxext.pad(y, (0, 50)))(y).block_until_ready()",
        *ONE,
    ),
    "draws": (
        "`sample`, 200 draws",
        "import jax; jaxext.sample(jax.random.key(0), y, (0, 50), 200).block_until_ready()",
        *ONE,
    ),
    "ragged": (
        "`pad`, 60 lengths in a loop",
        "for n in range(60, 300, 4): jaxext.pad(y[:n], (0, n // 8)).block_until_ready()",
        ONE[0],
        AUTOREG
        + "for n in range(60, 300, 4): select(y[:n], min(32, n // 4), 'aic').model.fit().forecast(n // 8)",
    ),
    "paper": (
        "`fit` + `extend`",
        "jaxext.extend(y, (0, 50), jaxext.fit(y, 4, 5)).ok.block_until_ready()",
        *ONE,
    ),
    "field": (
        "`pad`, 64 x 64 by 8",
        "jaxext.pad(z, 8, axis=(0, 1)).block_until_ready()",
        "biharmonic inpainting",
        "from skimage.restoration import inpaint_biharmonic as fill\nfill(np.pad(z, 8), np.pad(z, 8) == 0)",
    ),
}


def seconds(script: str, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        if sum(times) > 30:
            break
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", DATA + script], check=True, timeout=300)
        times.append(time.perf_counter() - start)
    return min(times)


if unknown := set(sys.argv[1:]) - set(CASES):
    sys.exit(f"Unknown cases {sorted(unknown)}. Choose from {list(CASES)}.")
print("| script | baseline | ratio | time |\n| --- | --- | --- | --- |")
for name in sys.argv[1:] or CASES:
    case, script, baseline, theirs = CASES[name]
    own = seconds("import jaxext\n" + script)
    print(f"| {case} | {baseline} | {own / seconds(theirs):.2g} times as long | {own:.1f} s |", flush=True)
