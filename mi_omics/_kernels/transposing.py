"""The transposition of a tile."""

from .._utils.arrays import Array
from .intrinsics import exchange
from .jit import kernel, step
from .vector import Vector, load, store


@kernel
def copy_transposed(
    source: Array, corner: tuple[int, int], shape: tuple[int, int], out: Array, out_corner: tuple[int, int]
) -> None:
    """Copy a rectangle of 32-bit values, transposed, in squares of 16. The two matrices may be the same."""
    (height, width), (top, left), (out_top, out_left) = shape, corner, out_corner
    stride, out_stride = source.shape[1], out.shape[1]
    for first in range(0, height & ~15, 128):  # a cache line from each of these rows stays in L1
        for j in range(0, width & ~15, 16):
            for i in range(first, min(first + 128, height & ~15), 16):
                at, to = (top + i) * stride + left + j, (out_top + j) * out_stride + out_left + i
                _transpose_square(source, at, stride, out, to, out_stride)
    for i in range(height):
        for j in range(width & ~15 if i < height & ~15 else 0, width):
            out[out_top + j, out_left + i] = source[top + i, left + j]


@step
def _transpose_square(source: Array, at: int, stride: int, out: Array, to: int, out_stride: int) -> None:
    """Four rounds of exchanges: two within each four rows, and two between them."""
    a, b = _four_rows(source, at, stride), _four_rows(source, at + 4 * stride, stride)
    c, d = _four_rows(source, at + 8 * stride, stride), _four_rows(source, at + 12 * stride, stride)
    for k in range(4):
        e, f = exchange(a[k], b[k], 128)
        g, h = exchange(c[k], d[k], 128)
        e, g = exchange(e, g, 256)
        f, h = exchange(f, h, 256)
        for row, vector in ((0, e), (4, f), (8, g), (12, h)):
            store(out, to + (row + k) * out_stride, vector)


@step
def _four_rows(source: Array, at: int, stride: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Four rows, with each square of four values transposed."""
    a, b = exchange(load(source, at), load(source, at + stride), 32)
    c, d = exchange(load(source, at + 2 * stride), load(source, at + 3 * stride), 32)
    a, c = exchange(a, c, 64)
    b, d = exchange(b, d, 64)
    return a, b, c, d
