"""Ctrl-C is never lost to osqp. Each test runs in a process of its own."""

import sys
import textwrap

import pytest

from tests.support import run_alone

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")

PRELUDE = """
import os, signal, threading, time
from concurrent.futures import ThreadPoolExecutor

signal.signal(signal.SIGINT, signal.default_int_handler)
model = ordlr.OrderedLoglinear.from_table(rng.poisson(2, (20, 20)))
expected = model.fit()
assert expected.mle_retvals["solver"] == "osqp"

def interrupt_soon():
    threading.Timer(rng.uniform(0.005, 0.04), os.kill, (os.getpid(), signal.SIGINT)).start()

def count_interrupts(work, times):
    caught = 0
    for _ in range(times):
        try:
            interrupt_soon()
            work()
        except KeyboardInterrupt:
            caught += 1
    print("result", caught)

def fit_often():
    for _ in range(300):
        model.fit()
"""


def result(code):
    """Return what the code reports, having checked that only osqp's own line stands beside it."""
    lines = run_alone(PRELUDE + textwrap.dedent(code)).replace("Solver interrupted", "").split()
    assert lines[0] == "result"
    return lines[1:]


def test_every_interrupt_is_raised_even_after_fits_in_threads():
    assert result("""
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: model.fit(), range(40)))
        count_interrupts(fit_often, 40)
    """) == ["40"]


def test_an_interrupt_reaches_a_main_thread_that_waits_for_fits():
    assert result("""
        stop, fits = threading.Event(), []

        def keep_fitting():
            while not stop.is_set():
                fits.append(model.fit().fitted)

        with ThreadPoolExecutor(3) as pool:
            running = [pool.submit(keep_fitting) for _ in range(3)]
            count_interrupts(lambda: [stop.wait(0.5) for _ in range(20)], 25)
            stop.set()
            [job.result() for job in running]
        print(all(np.allclose(fitted, expected.fitted) for fitted in fits))
    """) == ["25", "True"]


def test_a_handler_that_returns_is_called_and_the_fit_goes_on():
    assert result("""
        calls, fits = [], []
        signal.signal(signal.SIGINT, lambda *_: calls.append(1))
        for sent in range(20):
            interrupt_soon()
            while len(calls) == sent:
                fits.append(model.fit())
        print("result", len(calls), *{results.mle_retvals["solver"] for results in fits})
        print(all(np.allclose(results.fitted, expected.fitted) for results in fits))
    """) == ["20", "osqp", "True"]


@pytest.mark.skipif(sys.platform != "linux", reason="forks beside a running thread")
def test_a_child_forked_during_a_fit_can_fit_and_be_interrupted():
    assert result("""
        import warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking beside threads
        stop, codes = threading.Event(), []

        def keep_fitting():
            while not stop.is_set():
                model.fit()

        threading.Thread(target=keep_fitting).start()
        for _ in range(8):
            time.sleep(0.01)
            if not (child := os.fork()):
                try:
                    model.fit()
                    signal.raise_signal(signal.SIGINT)
                except KeyboardInterrupt:
                    os._exit(0)
                os._exit(1)
            codes.append(os.waitpid(child, 0)[1])
        stop.set()
        print("result", *set(codes))
    """) == ["0"]
