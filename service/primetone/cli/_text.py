"""What the command says beside its answers."""

import sys

from ..present._text import printable


def tell(message: str) -> None:
    print(f"primetone: {printable(message)}", file=sys.stderr)
