"""Bad input gets an error that names the cause, before anything large is allocated."""

import tracemalloc

import numpy as np
import pytest

import primetone
from primetone import Capture, Expression, Plan, Streams, Tones, sfft

ONES = np.ones(64)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sfft([], 1), "empty"),
        (lambda: sfft([1, np.nan, 2], 1), "NaN"),
        (lambda: sfft(np.broadcast_to(np.inf, 2**24), 1), "infinite"),
        (
            lambda: sfft(
                lambda g: np.full(g.length, np.nan), 2, bandwidth=10**6, method="majority"
            ),
            "NaN",
        ),
        (lambda: sfft(np.ones((8, 8)), 1), "one-dimensional"),
        (lambda: sfft(["a", "b"], 1), "numbers"),
        (lambda: sfft("cos(t)", 1, bandwidth=9), "Expression"),
        (lambda: sfft(ONES, 0), "k must be from 1 to 64"),
        (lambda: sfft(ONES, 65), "k must be from 1 to 64"),
        (lambda: sfft(ONES, 1.5), "k must be an integer"),
        (lambda: sfft(ONES, True), "k must be an integer"),
        (lambda: sfft(ONES, [1]), "k must be an integer"),
        (lambda: sfft(ONES, 2, sparsity=1), "sparsity"),
        (lambda: sfft(ONES, 1, bandwidth=65), "64 samples"),
        (lambda: sfft(ONES, 1, method="fast"), "method must be one of"),
        (lambda: sfft(ONES, 1, norm="unit"), "norm"),
        (lambda: sfft(ONES, 1, workers=0), "workers"),
        (lambda: sfft(ONES, 1, backend="gpu"), "backend"),
        (lambda: sfft(ONES, 1, backend=["cpu"]), "backend"),
        (lambda: sfft(lambda g: ONES, 1), "bandwidth is needed"),
        (lambda: sfft(lambda g: ONES, 1, bandwidth=2**53 + 1), "bandwidth"),
        (lambda: sfft(lambda g: ONES, 1, bandwidth=2**30), "returned 64 values"),
        (lambda: sfft(Tones([50], [1]), 1, bandwidth=100), "outside the band"),
        (lambda: Tones([0.5], [1]), "integers"),
        (lambda: Tones([1, 2], [1]), "one of each"),
        (lambda: sfft(Streams([ONES]), 3, bandwidth=10**6), "do not fit the plan"),
        (lambda: sfft(Streams([ONES, ONES[:62]]), 1, bandwidth=1000), "share the factor 2"),
        (lambda: sfft(Streams([ONES, ONES[:63]]), 1, bandwidth=10**6), "multiply to 4,032"),
        (lambda: Plan(2**53, 10**4, method="majority"), "max_samples"),
        (lambda: Plan(2**53, 10**9), "max_samples"),
        (lambda: Plan(2**40, 1, method="dense"), "max_samples"),
        (lambda: Plan(2**30, 1, method="dense"), "max_memory"),
        (lambda: Plan(2**20, 2, decay="algebraic", decay_rate=1, delta=1), "decay_rate"),
        (lambda: primetone.Sketch(10, 1).update(10), "from 0 to 9"),
    ],
)
def test_is_refused(call, cause):
    tracemalloc.start()
    try:
        with pytest.raises(primetone.InputError, match=cause):
            call()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        "",
        "__import__('os').getcwd()",
        "t.real",
        "x",
        "[t]",
        "'t'",
        "lambda: t",
        "t if t else 1",
        "cos(t, t)",
        "cos(x=t)",
        "1/0",
        "9**9**9**9",
        "(" * 500 + "t" + ")" * 500,
        "-" * 50_000 + "t",
        "t\0",
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_an_expression_outside_the_grammar_is_refused(text):
    with pytest.raises(primetone.InputError):
        sfft(Expression(text), 1, bandwidth=64)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("abs(sin(pi*t))^3 - t**2", lambda t: abs(np.sin(np.pi * t)) ** 3 - t**2),
        ("1/(2 + cos(6*pi*t + 1))", lambda t: 1 / (2 + np.cos(6 * np.pi * t + 1))),
        ("sqrt(t)*log(1+t) + tanh(t)*i", lambda t: np.sqrt(t) * np.log(1 + t) + 1j * np.tanh(t)),
        ("conj(e^(2j*pi*3.5*t)) + real(cosh(j*t))", lambda t: np.exp(-7j * np.pi * t) + np.cos(t)),
        (
            "sign(tan(t) - 0.3) * imag(sinh(t + j))",
            lambda t: np.sign(np.tan(t) - 0.3) * np.sinh(t + 1j).imag,
        ),
    ],
)
def test_an_expression_is_evaluated_as_numpy_would(text, function, backend):
    found = sfft(Expression(text), 8, bandwidth=101, method="dense", backend=backend)
    truth = np.fft.fft(function(np.arange(101) / 101), norm="forward")
    np.testing.assert_allclose(found.coefficients, truth[found.frequencies], atol=1e-12)
    np.testing.assert_allclose(abs(found.coefficients), np.sort(abs(truth))[::-1][:8], atol=1e-12)


def test_an_expression_keeps_its_phase_in_the_widest_band():
    found = sfft(Expression("sin(2*pi*(2**52 - 3)*t)"), 2, bandwidth=2**53)
    assert found.frequencies.tolist() == [3 - 2**52, 2**52 - 3]
    np.testing.assert_allclose(found.coefficients, [0.5j, -0.5j], atol=1e-12)


def test_the_public_names():
    assert sorted(primetone.__all__) == sorted(
        name
        for name, value in vars(primetone).items()
        if name[0] != "_" and not hasattr(value, "__path__")
    )


def test_a_file_is_transformed_as_its_samples_are(tmp_path):
    x = np.cos(2 * np.pi * 7 * np.arange(64) / 64)
    np.save(bare := tmp_path / "bare.npy", x)
    for name, times in (("even", np.arange(64)), ("uneven", np.arange(64) ** 1.5)):
        np.savetxt(tmp_path / f"{name}.csv", np.c_[times, x], delimiter=",", header="time (s),x")
    for source in (bare, str(bare), tmp_path / "even.csv"):
        assert sfft(source, 2).frequencies.tolist() == [-7, 7]
    assert sfft(Capture(x, 5.0, warnings=("It was mended.",)), 2).warnings == ("It was mended.",)
    with pytest.raises(ValueError, match="not evenly spaced"):
        sfft(tmp_path / "uneven.csv", 2)
    with pytest.raises(ValueError, match="names no file"):
        sfft("sin(t)", 2)
