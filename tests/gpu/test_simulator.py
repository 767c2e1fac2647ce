"""The simulator itself, on small kernels whose answers and counts are known."""

import numpy as np
import pytest

from .simulator import statuses


def run(device, body, values, blocks=1):
    """`body` has the array `x`, and `i`, the number of its thread in the grid."""
    source = f"""extern "C" __global__ void probe(double* x) {{
        const int i = blockIdx.x * blockDim.x + threadIdx.x; {body} }}"""
    x = device.cupy.asarray(np.asarray(values, float))
    device.cupy.RawKernel(source, "probe")((blocks,), (len(values) // blocks,), (x,))
    return x.get()


@pytest.mark.parametrize(
    ("formula", "truth", "tolerance"),
    [
        (
            "sin(v) * exp(v / 9) + atan2(v, 3.)",
            lambda v: np.sin(v) * np.exp(v / 9) + np.arctan(v / 3),
            1e-14,
        ),
        ("log(v * v) / sqrt(fabs(v))", lambda v: np.log(v * v) / np.sqrt(abs(v)), 1e-14),
        ("expf(v / 9) + log2f(v * v)", lambda v: np.exp(v / 9) + np.log2(v * v), 1e-6),
        (
            "(long long)(1e12 * v) % 977 >> 2",
            lambda v: np.fmod((1e12 * v).astype(int), 977) >> 2,
            0,
        ),
        ("(float)v * 1e-42f", np.zeros_like, 0),
    ],
)
def test_nvidias_own_functions_give_numpys_values(device, formula, truth, tolerance):
    values = np.random.default_rng(0).uniform(-20, 20, 200)
    found = run(device, f"const double v = x[i]; x[i] = {formula};", values, blocks=2)
    np.testing.assert_allclose(found, truth(values), rtol=tolerance, atol=tolerance)


def test_a_warp_pays_for_its_busiest_lane_and_a_launch_for_its_slowest_block(device):
    loop = '_Pragma("unroll 1") for (int n = 0; n < i; ++n) x[i] += 0.5;'
    assert run(device, loop, np.zeros(128), blocks=2).tolist() == [n / 2 for n in range(128)]
    (launch,) = device.launches
    assert launch.costs["fp64"].tolist() == [31 + 63, 95 + 127]
    assert launch.total("fp64_lanes") == sum(range(128))


def test_a_missing_barrier_changes_the_answer_with_the_order(device):
    body = "__shared__ double s[64]; s[i] = x[i]; {} x[i] = s[63 - i];"
    for barrier in ("__syncthreads();", ""):
        answers = []
        for device.backwards in (False, True):
            answers.append(run(device, body.format(barrier), range(64)).tolist())
        assert (answers[0] == answers[1] == list(range(63, -1, -1))) == bool(barrier)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("x[i + 1] = 0;", "illegal address"),
        ("__shared__ double s[63]; s[i] = x[i]; __syncthreads(); x[i] = s[0];", "illegal address"),
        ("*(double*)((char*)x + 4) = 0;", "misaligned"),
        ("if (i % 2) __syncthreads();", "reached only by lanes 0xaaaaaaaa"),
        ("if (i < 32) __syncthreads();", "another barrier"),
        ("x[i] = clock64();", "not simulated"),
    ],
)
def test_what_is_undefined_on_a_card_is_a_fault(device, body, complaint):
    with pytest.raises(device.cupy.cuda.runtime.CUDARuntimeError, match="IllegalAddress"):
        run(device, body, np.zeros(64))
    assert complaint in device.complaints.pop()


def test_a_stream_does_nothing_until_it_is_waited_for(device):
    cuda, x = device.cupy.cuda, device.cupy.empty(4, "u1")
    with cuda.Stream(non_blocking=True) as stream:
        x.data.memset_async(7, 4)
    assert x.get().tolist() == [255] * 4
    stream.synchronize()
    assert x.get().tolist() == [7] * 4


def test_a_graph_runs_when_it_is_launched_and_a_capture_cannot_be_waited_for(device):
    cuda, x = device.cupy.cuda, device.cupy.empty(4, "u1")
    with cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        x.data.memset_async(7, 4)
        with pytest.raises(cuda.runtime.CUDARuntimeError) as raised:
            stream.synchronize()
        graph = stream.end_capture()
        assert (raised.value.status, x.get().tolist()) == (statuses.NOT_IN_CAPTURE, [255] * 4)
        graph.launch()
        assert x.get().tolist() == [7] * 4
