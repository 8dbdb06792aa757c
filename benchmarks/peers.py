"""Established ways to forecast `count` samples from a record. Each fits the record without its mean."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from nmrglue.process.proc_lp import lp
from pydmd import HODMD
from statsmodels.regression.linear_model import burg as burg_taps
from statsmodels.tsa.ar_model import ar_select_order

Forecaster = Callable[[np.ndarray, int], np.ndarray]


def _run(y: np.ndarray, oldest_first: np.ndarray, count: int) -> np.ndarray:
    record = np.pad(y, (0, count))
    for i in range(len(y), len(record)):
        record[i] = record[i - len(oldest_first) : i] @ oldest_first
    return record[len(y) :]


def burg(y: np.ndarray, count: int) -> np.ndarray:
    return _run(y, burg_taps(y, len(y) // 3)[0][::-1], count)


def autoreg(y: np.ndarray, count: int) -> np.ndarray:
    return ar_select_order(y, min(64, len(y) // 4), "aic").model.fit().forecast(count)


def ssa(y: np.ndarray, count: int) -> np.ndarray:
    """Recurrent singular spectrum analysis, with a window of a third of the record."""
    window = len(y) // 3
    left, values, right = scipy.linalg.svd(scipy.linalg.hankel(y[:window], y[window - 1 :]), False)
    rank = min(30, window // 4)
    total = sum(values[k] * np.convolve(left[:, k], right[k]) for k in range(rank))
    denoised = total / np.convolve(np.ones(window), np.ones(right.shape[1]))
    return _run(denoised, np.linalg.lstsq(left[:-1, :rank].T, left[-1, :rank])[0], count)


def pydmd(y: np.ndarray, count: int) -> np.ndarray:
    """Higher-order dynamic mode decomposition, with its own choice of rank."""
    dmd = HODMD(svd_rank=-1, svd_rank_extra=0, exact=True, opt=True, d=len(y) // 3).fit(y[None])
    dmd.dmd_time["tend"] = len(y) + count - 1
    return dmd.reconstructed_data[0, -count:].real


def nmrglue(y: np.ndarray, count: int) -> np.ndarray:
    """Forward-backward linear prediction, with growing roots reflected."""
    return lp(y.astype(complex), pred=count, order=min(32, len(y) // 8), mode="fb")[-count:].real


def _centred(peer: Forecaster) -> Forecaster:
    return lambda y, count: y.mean() + peer(y - y.mean(), count)


PEERS = {
    "Burg": _centred(burg),
    "AutoReg": _centred(autoreg),
    "SSA": _centred(ssa),
    "PyDMD": _centred(pydmd),
    "nmrglue": _centred(nmrglue),
}
