"""A progress bar on a terminal, once the work has taken a second."""

import sys
import threading
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def progress(items: Iterable[T], total: int, unit: str, prints: bool = False) -> Iterator[T]:
    """The clock runs on while one item takes long. `prints` clears the bar before each."""
    if not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm

    done = threading.Event()

    def tick() -> None:
        while not done.wait(0.5):
            bar.update(0)

    with tqdm(total=total, unit=unit, delay=1, miniters=0, leave=False) as bar:
        threading.Thread(target=tick, daemon=True).start()
        try:
            for item in items:
                if prints:
                    bar.clear()
                yield item
                bar.update()
        finally:
            done.set()
