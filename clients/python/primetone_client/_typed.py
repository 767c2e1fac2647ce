"""For type checkers: the calls that give one result or a list, according to their arguments."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeVar, overload

from numpy.typing import NDArray

One = TypeVar("One", covariant=True)
Many = TypeVar("Many", covariant=True)
Rows = Sequence[NDArray[Any] | Sequence[complex]]


class ByRows(Protocol[One, Many]):
    """NumPy's types do not tell a matrix from a vector, so give a matrix as `list(matrix)`."""

    @overload
    def __call__(self, x: Rows, k: int = ..., **options: Any) -> Many: ...
    @overload
    def __call__(self, x: object, k: int = ..., **options: Any) -> One: ...


class ByFrames(Protocol[One, Many]):
    @overload
    def __call__(self, *arguments: Any, frame: int | str, **options: Any) -> Many: ...
    @overload
    def __call__(self, *arguments: Any, frame: None = ..., **options: Any) -> One: ...
