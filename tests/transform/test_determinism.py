"""The same bits whatever the threads and the batch; the same answer on every instruction set."""

import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest

import primetone
from primetone.backends import _kernels_baseline
from truth import as_array, assert_whole, random_tones


def bits(found):
    return (
        found.frequencies.tobytes(),
        found.coefficients.tobytes(),
        found.status,
        found.error_bound,
    )


@pytest.mark.parametrize("method", ["peel", "majority", "randomized", "dense"])
def test_threads_and_batches_do_not_change_a_bit(method):
    plan = primetone.Plan(2**18, 8, method=method)
    signals = [
        as_array(2**18, *random_tones(2**18, 8, n), noise=0.1 * (n % 2), seed=n) for n in range(4)
    ]
    signals += [primetone.Tones(*random_tones(2**18, 8, n), noise=0.1 * n) for n in range(3)]
    alone = [bits(plan.run(x, workers=1)) for x in signals]
    assert [bits(plan.run(x, workers=5)) for x in signals] == alone
    assert list(map(bits, plan.run_many(signals, workers=2))) == alone
    assert list(map(bits, plan.run_many(signals[::-1], workers=3))) == alone[::-1]


@pytest.mark.parametrize("dtype", ["c16", "c8", "f8", "f4", "i2"])
@pytest.mark.parametrize(("k", "noise"), [(4, 0), (9, 0), (1, 0), (4, 0.1)])
def test_the_shortcut_for_one_array_answers_as_a_batch_does(dtype, k, noise):
    x = 1000 * as_array(2**16 + 1, [-5000, -77, 77, 5000], [1, 2, 2, 1], noise)[::-1]
    x = (x if "c" in dtype else x.real).astype(dtype)[::-1]
    plan = primetone.Plan(len(x), k, method="peel", certify=False)
    assert plan.run(x).to_dict() == plan.run_many([x])[0].to_dict()


def test_a_bad_signal_does_not_harm_its_batch():
    tones = random_tones(5000, 2)
    good, plan = as_array(5000, *tones), primetone.Plan(5000, 2, method="peel")
    answers = plan.run_many(
        [good, np.full(5000, np.nan + 0j), good[:-1], "x", good], return_errors=True
    )
    assert all(isinstance(answer, primetone.InputError) for answer in answers[1:4])
    assert_whole(answers[0], *tones, 1e-7)
    assert bits(answers[0]) == bits(answers[4])


def test_a_batch_lets_go_of_its_signals_without_a_garbage_collection():
    signals = [as_array(5000, *random_tones(5000, 2, n)) for n in range(3)]
    watched = list(map(weakref.ref, signals))
    gc.disable()
    try:
        primetone.Plan(5000, 2).run_many(signals)
        signals.clear()
        assert not any(reference() is not None for reference in watched)
    finally:
        gc.enable()


@pytest.mark.parametrize("isa", _kernels_baseline.supported())
def test_each_instruction_set_agrees_with_numpy(isa):
    environment = os.environ | {"PRIMETONE_ISA": isa}
    done = subprocess.run(
        [sys.executable, "-m", "primetone", "doctor"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert f"{isa} kernels" in done.stdout
    assert "agrees with numpy.fft" in done.stdout
