"""Makes up the captures on which the manual's examples run, and writes them into demo/."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import wavfile

FOLDER = Path("demo")
TURN = 2 * np.pi
BANK_RATES = {"a": 9_980_000, "b": 9_820_000, "c": 9_740_000, "d": 9_580_000, "e": 9_340_000}

Wave = NDArray[np.float64]


def noise(rms: float, *shape: int) -> Wave:
    return np.random.default_rng(0).normal(0, rms, shape)


def save_table(path: Path, heading: str, times: Wave, *columns: Wave) -> None:
    np.savetxt(path, np.column_stack([times, *columns]), "%.5f", ",", header=heading, comments="")


def save_16_bits(path: Path, rate: int, wave: Wave) -> None:
    wavfile.write(path, rate, np.round(32768 * wave).astype(np.int16))


def tones(path: Path) -> None:
    """440.25 Hz and 1234.5 Hz, with no noise"""
    times = np.arange(16_000) / 8000
    wave = 0.5 * np.cos(TURN * 440.25 * times) + 0.1 * np.cos(TURN * 1234.5 * times + 1)
    wavfile.write(path, 8000, wave.astype(np.float32))


def scope(path: Path) -> None:
    """an amplifier's input, and its output with harmonics, hum and a spur"""
    times = np.arange(20_000) / 50_000
    given, late = (0.5 * np.sin(TURN * 997 * (times - delay)) for delay in (0, 20e-6))
    stray = 0.01 * np.sin(TURN * 50 * times) + 0.0005 * np.sin(TURN * 15_625 * times)
    volts = np.array([given, 4 * late + 0.03 * late**2 - 0.2 * late**3 + stray])
    save_table(path, "Time (s),CH1 (V),CH2 (V)", times, *(volts + noise(0.001, *volts.shape)))


def adc(path: Path) -> None:
    """a 16-bit converter at -1 dBFS, with harmonics at -80 and -74 dBc"""
    phase = TURN * 997 * np.arange(48_000) / 48_000
    wave = (
        np.cos(phase) + 10 ** (-80 / 20) * np.cos(2 * phase) + 10 ** (-74 / 20) * np.cos(3 * phase)
    )
    save_16_bits(path, 48_000, 10 ** (-1 / 20) * wave + noise(3e-5, len(wave)))


def mains(path: Path) -> None:
    """two minutes of 50 Hz that wanders by 30 mHz, with 2% of third harmonic"""
    times = np.arange(120_000) / 1000
    hertz = 50 + 0.02 * np.sin(TURN * times / 80) + 0.01 * np.sin(TURN * times / 23)
    phase = TURN * np.cumsum(hertz) / 1000
    level = 0.8 * (1 + 0.005 * np.sin(TURN * times / 50))
    save_16_bits(
        path, 1000, level * (np.cos(phase) + 0.02 * np.cos(3 * phase)) + noise(1e-3, len(times))
    )


def ringdown(path: Path) -> None:
    """a struck part, with modes at 120 Hz (Q 50) and 461 Hz (Q 200)"""
    times = np.arange(10_000) / 10_000
    after = np.maximum(times - 0.05, 0)
    modes = [
        peak * np.exp(-np.pi * hertz / q * after) * np.sin(TURN * hertz * after)
        for hertz, q, peak in ((120, 50, 2), (461, 200, 0.5))
    ]
    save_table(
        path, "Time (s),Acceleration (g)", times, np.sum(modes, 0) + noise(0.002, len(times))
    )


def three_phase(path: Path) -> None:
    """three channels of 49.98 Hz, 120 degrees apart, with 3% of fifth harmonic"""
    times = np.arange(5000) / 10_000
    phases = TURN * (49.98 * times - np.arange(3)[:, None] / 3)
    volts = np.array([[325], [322], [328]]) * (np.cos(phases) + 0.03 * np.cos(5 * phases))
    save_table(path, "Time (s),Va (V),Vb (V),Vc (V)", times, *(volts + noise(0.2, *volts.shape)))


def motor(path: Path) -> None:
    """vibration: a shaft at 24.7 Hz, a bearing at 88.4 Hz, gears at 790.4 Hz"""
    times = np.arange(20_000) / 5000
    lines = {24.7: 0.2, 49.4: 0.05, 88.4: 0.02, 790.4: 0.4}
    wave = np.sum([peak * np.cos(TURN * hertz * times) for hertz, peak in lines.items()], 0)
    save_table(path, "Time (s),Acceleration (g)", times, wave + noise(0.05, len(times)))


def radio(path: Path) -> None:
    """IQ at 2.4 MS/s: a carrier at +250 kHz, and one keyed about -400 kHz"""
    times = np.arange(2**18) / 2.4e6
    keyed = -400e3 + 25e3 * (-1) ** (np.arange(len(times)) // 2**15)
    wave = 0.5 * np.exp(1j * TURN * 250e3 * times) + 0.2 * np.exp(
        1j * TURN * keyed.cumsum() / 2.4e6
    )
    pairs = np.c_[wave.real, wave.imag] + noise(0.02, len(times), 2)
    np.round(127.5 + 127.5 * pairs).astype(np.uint8).tofile(path)


def bank(path: Path) -> None:
    """a.wav to e.wav: 777 MHz and 123.4 MHz, through five converters under 10 MS/s"""
    path.mkdir(exist_ok=True)
    for name, rate in BANK_RATES.items():
        times = np.arange(4096) / rate
        wave = 0.6 * np.cos(TURN * 777e6 * times) + 0.2 * np.cos(TURN * 123.4e6 * times)
        save_16_bits(path / f"{name}.wav", rate, wave + noise(1e-3, len(times)))


FILES: dict[str, Callable[[Path], None]] = {
    "tones.wav": tones,
    "scope.csv": scope,
    "adc.wav": adc,
    "mains.wav": mains,
    "ringdown.csv": ringdown,
    "three_phase.csv": three_phase,
    "motor.csv": motor,
    "radio.cu8": radio,
    "bank": bank,
}


def write_files() -> None:
    FOLDER.mkdir(exist_ok=True)
    print(f"Made up these captures in {FOLDER}/, for the manual's examples:")
    for name, write in FILES.items():
        write(FOLDER / name)
        print(f"  {name:<16} {write.__doc__}")


if __name__ == "__main__":
    write_files()
