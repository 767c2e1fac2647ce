"""How `method="auto"` compares with the best method, and with a dense FFT, over N and k."""

import argparse
import statistics
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import peers
import primetone
from common import against, hardware, print_table, support, synthesize, timed, unit_phases

COUNTS = (1, 3, 10, 30, 100, 300, 1000)
ASSURED = {True: {"exact", "certified"}, False: {"exact", "certified", "checked"}}


def contenders(length: int, k: int, certify: bool) -> Iterator[str]:
    """Leaves out a method that would read the array twenty times over."""
    for method in ("auto", "dense", "peel", "majority", "randomized"):
        options = {"method": method, "certify": certify, "source": "array", "adaptive": True}
        try:
            plan = primetone.Plan(length, k, **options)
        except primetone.LimitError:
            continue
        if plan.samples < 20 * length + 10**4:
            yield method


def measure(x: peers.Vector, k: int, certify: bool) -> tuple[dict[str, float], str]:
    """Median seconds of each method that gives the assurance, and the route that auto took."""
    rng, times, out = np.random.default_rng([len(x), k]), defaultdict(list), np.empty_like(x)
    methods, route = list(contenders(len(x), k, certify)), ""
    for _ in range(32 if len(x) <= 2**16 else 12 if len(x) <= 2**20 else 6):
        frequencies, coefficients = support("random", len(x), k, rng), unit_phases(k, rng)
        for method in rng.permutation(methods).tolist():
            synthesize(x, frequencies, coefficients)  # so that no method warms the next one's cache
            seconds, found = timed(
                primetone.sfft, x, k, method=method, certify=certify, workers=1, backend="cpu"
            )
            times[method].append(seconds if found.status in ASSURED[certify] else np.inf)
            route = found.method if method == "auto" else route
        times["mkl_fft"].append(timed(lambda: peers.top_k(peers.mkl_fft.fft(x, out=out), k))[0])
    return {name: statistics.median(each[1:]) for name, each in times.items()}, route


def rows(
    powers: list[int], certify: bool, slack: list[tuple[float, str]], verbose: bool
) -> Iterator[list[str]]:
    for power in powers:
        x, cells = np.empty(2**power, complex), []
        for k in (k for k in COUNTS if k <= len(x)):
            times, route = measure(x, k, certify)
            if verbose:
                print(power, k, route, {name: round(1e3 * s, 3) for name, s in times.items()})
            peer, auto = times.pop("mkl_fft"), times.pop("auto")
            slack.append(
                (
                    (auto - 0.2e-3) / min(times.values()),
                    f"N = 2**{power}, k = {k}, certify={certify}",
                )
            )
            cells.append(
                f"{peer / auto:,.{0 if peer > 10 * auto else 2}f}{' d' * (route == 'dense')}"
            )
        yield [f"2**{power}", *cells, *[""] * (len(COUNTS) - len(cells))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--powers", type=int, nargs="+", default=range(8, 25, 2))
    parser.add_argument("--verbose", action="store_true", help="print each method's milliseconds")
    options, slack = parser.parse_args(), []
    print(hardware(), "\nTimes faster than mkl_fft and a top-k; d marks the dense route.")
    for certify in (False, True):
        head = [f"certify={certify}", *(f"k={k}" for k in COUNTS)]
        print_table(head, rows(options.powers, certify, slack, options.verbose))
    print("\nThe worst of (auto - 0.2 ms) / best method:")
    for ratio, case in sorted(slack, reverse=True)[:5]:
        print(against(ratio, 1.3, True), "at", case)


if __name__ == "__main__":
    main()
