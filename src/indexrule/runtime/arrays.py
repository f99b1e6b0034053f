"""Names for the array types used throughout, and the view in which kernels take a matrix."""

from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = "Floats | csr_array[np.float64]"

_Element = TypeVar("_Element", bound=np.generic)


def read_only(matrix: NDArray[_Element]) -> NDArray[_Element]:
    """Return a view that cannot be written, so that a kernel is compiled once for all callers."""
    view = matrix.view()
    view.flags.writeable = False
    return view
