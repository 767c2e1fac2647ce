"""What can go wrong with a build or on a system while the code is right. Every wheel runs these."""

import io
import os

import numpy as np
import pytest
import soundfile
from numpy._core._multiarray_umath import __cpu_features__ as features

from serving import wait_for


@pytest.mark.skipif("PRIMETONE_ISA" in os.environ, reason="an instruction set is named")
def test_the_best_instruction_set_is_taken(run):
    """NumPy asks the processor for itself."""
    best = "baseline"
    if features["AVX2"] and features["FMA3"]:
        is_wide = all(features[f"AVX512{part}"] for part in ("F", "DQ", "VL", "BW"))
        best = "avx512" if is_wide else "avx2"
    assert f"{best} kernels" in run("doctor").out


@pytest.mark.parametrize("kind", ["wav", "npy"])
def test_a_large_upload_is_answered_and_leaves_nothing_behind(kind, server):
    wave, file = np.tile(np.cos(np.arange(16) * np.pi / 8, dtype="f4"), 2**18), io.BytesIO()
    if kind == "wav":
        soundfile.write(file, wave, 8000, "FLOAT", format="WAV")
    else:
        np.save(file, wave)
    asked = {"k": 1, "sample_rate": 8000, "dynamic_range": 60}
    kept = set(server.spool.iterdir())  # for the page, by earlier tests
    for how in ({"content": file.getvalue()}, {"files": {"file": (f"a.{kind}", file.getvalue())}}):
        answer = server.http.post("/v1/tones", params=asked, **how)
        assert answer.status_code == 200, answer.text
        assert answer.json()["tones"][0]["frequency"] == pytest.approx(500)
    wait_for(lambda: set(server.spool.iterdir()) <= kept)
