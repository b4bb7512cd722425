"""The short vectors of the kernels, against NumPy."""

import numpy as np
import pytest

from detector_core import simd
from detector_core.compiled import kernel


def every_operation(numbers, out):
    one, other = simd.load4(numbers, 1), simd.quad(numbers[0], 2.0, -1, numbers[6])
    mixed = simd.evens(one) * simd.lows(other) - simd.odds(one) * simd.highs(other) + 0.5
    mixed += simd.swap_neighbours(one) * simd.swap_halves(other) * one[2]
    mixed -= simd.doubled(simd.load2(numbers, 5))
    simd.prefetch(numbers, 6, 1000)  # far outside the array
    simd.store(out, 1, simd.transposed(mixed))
    simd.store(out, 5, simd.join(simd.high(mixed), simd.low(one) + simd.pair(numbers[3], 7)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_kernel_computes_what_numpy_does_and_writes_nothing_else(dtype):
    numbers = np.random.default_rng(0).standard_normal(7).astype(dtype)
    compiled, plain = np.full((2, 10), 99, dtype)
    kernel(every_operation)(numbers, compiled)
    every_operation(numbers, plain)
    np.testing.assert_allclose(compiled, plain, rtol=10 * np.finfo(dtype).resolution)
    assert compiled[[0, 9]].tolist() == [99, 99]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_vector_of_either_precision_converts_to_both(dtype):
    def convert(numbers, single, double):
        simd.store(single, 0, simd.narrowed(simd.load4(numbers, 0)))
        simd.store(double, 0, simd.widened(simd.load4(numbers, 0)))

    numbers = np.array([1 / 3, -2e-9, 7, 1e20], dtype)
    for function in (convert, kernel(convert)):
        single, double = np.empty(4, np.float32), np.empty(4)
        function(numbers, single, double)
        assert single.tolist() == numbers.astype(np.float32).tolist()
        assert double.tolist() == numbers.tolist()
