import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

import lifetest as lt
from lifetest.kernels import machine_code
from lifetest.kernels.derivatives import derivatives
from lifetest.kernels.graph import Graph, row_sum, scalars, unpack
from lifetest.kernels.kernel import Kernel, pack_rows
from lifetest.kernels.program import Program

WIDE = np.logspace(-320, 308, 3001)
POINTS = np.r_[
    WIDE,
    -WIDE,
    np.linspace(-760, 720, 3001),
    np.linspace(0.5, 2, 301),
    0,
    -1,
    np.inf,
    -np.inf,
    np.nan,
]


def build(graph):
    return Kernel(*machine_code.load(Program(graph).fingerprint(), lambda: graph))


@pytest.mark.parametrize(
    "symbolic, truth",
    [
        (pt.exp, np.exp),
        (pt.expm1, np.expm1),
        (pt.log, np.log),
        (pt.log1p, np.log1p),
        (pt.softplus, lambda x: np.logaddexp(0, x)),
        (pt.tanh, np.tanh),
        (pt.gammaln, special.gammaln),
    ],
)
def test_functions_match_numpy_over_the_double_range(symbolic, truth):
    [x] = scalars(1)
    with np.errstate(all="ignore"):
        expected = truth(POINTS)
    assert_allclose(build(Graph([symbolic(x)], [x])).broadcast(POINTS)[0], expected, 1e-15, 1e-310)


def test_trigamma():
    [x], points = scalars(1), np.logspace(-3, 6, 50)
    kernel = build(Graph(derivatives(pt.gammaln(x), [x], 2), [x]))
    assert_allclose(kernel.broadcast(points)[2], special.polygamma(1, points), 1e-12)


def test_repeated_factors_keep_their_derivative():
    x, y = scalars(2)
    kernel = build(Graph(derivatives(x * x * x * y + pt.mul(y, y, y), [x, y], 2), [x, y]))
    value, gradient, hessian = unpack(kernel(np.array([[2.0, 3.0]])), 2)
    assert_allclose([value[0], *gradient[0], *hessian[0].ravel()], [51, 36, 35, 36, 12, 12, 18])


@pytest.mark.parametrize("members, rows", [(1, 1), (3, 8), (8, 9), (21, 30)])
def test_sums_and_their_derivatives_for_any_batch_shape(members, rows):
    rate, shift, time, weight = scalars(4)
    total = pt.log(row_sum(weight * pt.exp(rate * time))) + shift
    kernel = build(Graph(derivatives(total, [rate], 2), [rate], [shift], [time, weight]))
    rng = np.random.default_rng(0)
    times, shifts = rng.random((4, rows)), rng.random((4, 1))
    rates, index = rng.normal(size=(members, 1)), rng.integers(4, size=members)
    tilted = special.softmax(rates * times[index], axis=1)
    mean = (tilted * times[index]).sum(axis=1)
    expected = [
        special.logsumexp(rates * times[index], axis=1) + shifts[index, 0],
        mean,
        (tilted * times[index] ** 2).sum(axis=1) - mean**2,
    ]
    packed = pack_rows([times], [np.ones(times.shape)])
    assert_allclose(kernel(rates, shifts, packed, index).T, expected, atol=1e-13)
    with pytest.raises(IndexError):
        kernel(rates, shifts, packed, index + 4)


def test_a_damaged_cache_entry_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "_folder", lambda: tmp_path)
    [x] = scalars(1)
    build(Graph([x + 1], [x]))
    [entry] = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-20])
    assert build(Graph([x + 1], [x])).broadcast(2.0)[0] == 3


def test_an_unsupported_operation_is_named():
    [x] = scalars(1)
    with pytest.raises(lt.InputError, match="cannot compile"):
        Program(Graph([pt.stack([x, x]).sum()], [x]))
