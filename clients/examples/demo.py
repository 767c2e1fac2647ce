"""Writes the manual's captures and starts a server, which finds the tones of one of them, and then
five tones in a band of 10^12."""

import json
import subprocess
import sys
import time

import numpy as np
from demo_files import FOLDER, write_files
from numpy.typing import NDArray

from primetone_client import Client, Grid

BANDWIDTH = 10**12
TONES = {
    104_134: 1,
    -271_828_182_845: 0.5j,
    314_159_265_358: -0.25,
    -7: 0.1,
    499_999_999_999: 0.001,
}


def show_capture(url: str) -> None:
    arguments = ["tones", f"{FOLDER}/scope.csv", "--channel", "CH2"]
    print("\n$ primetone", *arguments, flush=True)
    subprocess.run([sys.executable, "-m", "primetone", *arguments, "--server", url], check=True)


def sampler(grid: Grid) -> NDArray[np.complex128]:
    """Stands for an instrument: the signal's value at each instant that the plan asks for."""
    return np.sum([c * np.exp(1j * grid.phases(w)) for w, c in TONES.items()], axis=0)


def url_of(server: subprocess.Popen[str]) -> str:
    for line in server.stderr or ():
        if '"event":"listening"' in line:
            return json.loads(line)["url"]
        if not line.startswith("{"):
            print(line, end="", file=sys.stderr)
    raise SystemExit("The server did not start.")


def show_transform(client: Client) -> None:
    print(f"\nFive tones among {BANDWIDTH:,} frequencies, from a sampler:")
    began = time.perf_counter()
    found = client.sfft(sampler, k=len(TONES), bandwidth=BANDWIDTH)
    seconds = time.perf_counter() - began
    print(f"{'frequency':>17}  {'coefficient':>19}  {'error':>7}")
    for w, c in zip(found.frequencies, found.coefficients, strict=True):
        print(f"{w:>17,}  {np.round(c, 6) + 0:>19.6f}  {abs(c - TONES[w]):>7.0e}")
    print(
        f"{found.status}: no tone was missed, and each error is under {found.error_bound:.0e}."
        if found.status == "certified"
        else f"{found.status}: {found.reason}"
    )
    print(f"It took {found.samples_read:,} of {BANDWIDTH:,} samples, and {1e3 * seconds:.0f} ms.")


def main() -> None:
    command = [sys.executable, "-m", "primetone", "serve", "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            write_files()
            with Client(url := url_of(server)) as client:
                print(f"Started a server on the {client.health()['backend'].upper()}.")
                show_capture(url)
                show_transform(client)
        finally:
            server.terminate()
    print("\nNext: .venv/bin/primetone tones FILE, or .venv/bin/primetone serve for the page.")


if __name__ == "__main__":
    main()
