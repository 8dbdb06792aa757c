"""Sharing a batch among the cores."""

import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxext._core import compiling
from jaxext._core.lapack_threads import openblas_controls, serial_lapack
from jaxext._pad.run.threads import on_every_core


@pytest.mark.parametrize("is_x64", [True, False])
def test_threads_keep_the_order_the_device_and_the_precision_of_their_caller(is_x64):
    device = jax.devices()[1]

    def function(own):
        doubled = 2 * jnp.asarray(own["y"])
        assert doubled.devices() == {device}
        return doubled, jnp.ones(())

    with jax.enable_x64(is_x64):
        y = jax.device_put(np.arange(24.0).reshape(2, 4, 3), device)
        doubled, ones = on_every_core(function, {"y": y}, (2, 4), footprint=1)
    np.testing.assert_array_equal(doubled, 2 * np.asarray(y), strict=True)
    np.testing.assert_array_equal(ones, np.ones((2, 4), y.dtype), strict=True)


@pytest.mark.parametrize("can_hang", [True, False])
def test_a_plain_call_keeps_off_the_pool_of_threads_where_an_fft_can_hang(can_hang, monkeypatch):
    monkeypatch.setattr(compiling, "FFT_CAN_HANG", can_hang)
    for size in (8, 2**20):
        options = compiling._options(np.ones(size), brief=False)
        assert (("xla_cpu_multi_thread_eigen", False) in options) == can_hang


def test_signals_that_need_much_memory_take_turns():
    def thread_of(_):
        time.sleep(0.01)
        return np.array(threading.get_ident())

    assert len(set(on_every_core(thread_of, jnp.ones(4), (4,), footprint=2**29))) == 1


@pytest.mark.skipif(openblas_controls() is None, reason="needs OpenBLAS")
def test_lapack_gets_its_threads_back_from_the_last_holder_even_after_an_error():
    get_count, set_count = openblas_controls()
    before = get_count()
    set_count(2)
    with serial_lapack():
        with pytest.raises(ZeroDivisionError):
            on_every_core(lambda _: 1 / 0, jnp.ones(3), (3,), footprint=1)
        within = get_count()
    after = get_count()
    set_count(before)
    assert (within, after) == (1, 2)
