import uuid

import mpmath
import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.ops import wrap_py
from scipy import special

from lifetest.kernels import emit, machine_code, store
from lifetest.kernels.building import compiled, through_pytensor
from lifetest.kernels.fallback import PyTensorKernel
from lifetest.kernels.graph import Graph, derivatives, row_sum, scalars, unpack
from lifetest.kernels.kernel import NO_CONSTANTS, _run_checked, pack_rows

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
    return compiled(uuid.uuid4(), lambda: graph)


@pytest.mark.parametrize(
    "symbolic, truth",
    [
        (pt.exp, np.exp),
        (pt.expm1, np.expm1),
        (pt.log, np.log),
        (pt.log1p, np.log1p),
        (pt.softplus, lambda x: np.logaddexp(0, x)),
        (pt.tanh, np.tanh),
        (pt.erf, special.erf),
    ],
)
@pytest.mark.parametrize("avx512", [True, False])
def test_functions_match_numpy_over_the_double_range(symbolic, truth, avx512, monkeypatch):
    if not avx512:
        monkeypatch.setattr(machine_code, "emit", lambda own, probed, _: emit.emit(own, probed))
        monkeypatch.setattr(store, "read", lambda name: None)
        monkeypatch.setattr(store, "write", lambda name, content: None)
    [x] = scalars(1)
    with np.errstate(all="ignore"):
        expected = truth(POINTS)
    assert_allclose(build(Graph([symbolic(x)], [x])).broadcast(POINTS)[0], expected, 1e-15, 1e-310)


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


@pytest.mark.parametrize("exponent", [17, -17, 18, 40, 2.5])
def test_a_negative_base_has_whole_powers(exponent):
    (x, y), bases = scalars(2), np.array([-1.5, -1e-3, 0.7])
    with np.errstate(invalid="ignore"):
        expected = [bases**exponent, exponent * bases ** (exponent - 1)]
    for power in (x**exponent, x**y):
        found = build(Graph(derivatives(power, [x], 1), [x, y])).broadcast(bases, exponent)
        assert_allclose(found, expected, 1e-13)


def test_a_derivative_that_pytensor_lacks_is_differenced():
    (a, x), points = scalars(2), [(0.3, 0.2), (2.5, 4.0), (40.0, 35.0)]
    kernel = build(Graph(derivatives(pt.log(pt.gammaincc(a, x)), [a, x], 3), [a, x]))
    _, first, second, third = unpack(kernel(np.array(points)), 2)

    def exact(*order):
        def tail(a, x):
            return mp.log(mp.gammainc(a, x, regularized=True))

        with mp.workdps(40):
            return [float(mp.diff(tail, point, order)) for point in points]

    assert_allclose(first[:, 0], exact(1, 0), 1e-10)
    assert_allclose([second[:, 0, 0], second[:, 0, 1]], [exact(2, 0), exact(1, 1)], 1e-7)
    assert_allclose(third[:, 0, 0, 0], exact(3, 0), 1e-4)


@wrap_py([pt.dscalar], [pt.dscalar])
def python_sine(x):
    return np.array(np.sin(x))


@pytest.mark.parametrize(
    "function, value, slope",
    [
        (lambda x: pt.sort(pt.stack([x, 3 * x]))[1] ** 2, lambda x: 9 * x**2, lambda x: 18 * x),
        (
            lambda x: pt.dot(x ** np.arange(3.0), np.ones(3)),
            lambda x: 1 + x + x * x,
            lambda x: 1 + 2 * x,
        ),
        (lambda x: pt.arctan2(x, 1), np.arctan, lambda x: 1 / (1 + x * x)),
        (python_sine, np.sin, np.cos),
    ],
)
def test_what_cannot_be_emitted_runs_through_pytensor(function, value, slope):
    rate, time, weight = scalars(3)
    outputs = derivatives(row_sum(weight * function(rate * time)), [rate], 1)
    kernel, times = build(Graph(outputs, [rate], [], [time, weight])), np.array([[0.5, 1.0, 2.0]])
    assert isinstance(kernel, PyTensorKernel)
    rates, rows, out = np.array([[0.3], [1.1]]), pack_rows([times], [times > 0]), np.empty((2, 2))
    expected = np.c_[value(rates * times).sum(axis=1), (times * slope(rates * times)).sum(axis=1)]
    assert_allclose(kernel(rates, rows=rows), expected, 1e-9)
    if value in (np.arctan, np.sin):  # numba takes half a minute over an array's operations.
        _run_checked(kernel.address, rates, NO_CONSTANTS, rows, np.zeros(2, int), out)
        assert_allclose(out, expected, 1e-9)


def test_floatx_does_not_round_a_kernels_numbers():
    [x] = scalars(1)
    with pytensor.config.change_flags(floatX="float32"):
        kernel = compiled(uuid.uuid4(), lambda: Graph([x * 0.1], [x]))
    assert kernel.broadcast(1.0)[0] == 0.1


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("gammaln", lambda x: mpmath.log(abs(mpmath.gamma(x)))),
        ("erfc", lambda x: mpmath.erfc(x)),
        ("erfcx", lambda x: mpmath.erfc(x) * mpmath.exp(x * x)),
        ("psi", lambda x: mpmath.psi(0, x)),
        ("tri_gamma", lambda x: mpmath.psi(1, x)),
    ],
)
def test_the_usual_special_functions_match_mpmath(name, exact):
    def graph():
        [x] = scalars(1)
        return Graph([getattr(pt, name)(x)], [x])

    x = np.r_[-np.geomspace(1e-3, 25.7, 23), np.geomspace(1e-12, 1e12, 97), 11.9, 24.99, 25.01]
    with mpmath.workdps(60):
        expected = [float(exact(mpmath.mpf(own))) for own in x]
    kernel = compiled(("special", name), graph)
    assert_allclose(kernel.broadcast(x)[0], expected, rtol=1e-13, atol=1e-15 * (name != "erfc"))
    ends = np.array([0.0, np.inf, np.nan])
    scipys = (lambda x: special.polygamma(1, x)) if name == "tri_gamma" else getattr(special, name)
    assert_allclose(kernel.broadcast(ends)[0], scipys(ends))


def test_erfcinv_matches_scipy():
    def graph():
        [x] = scalars(1)
        return Graph([pt.erfcinv(x)], [x])

    x = np.r_[np.geomspace(1e-305, 1, 300), np.linspace(-0.1, 2.1, 221), 0, 2, 2 - 1e-15, np.nan]
    found = compiled(("special", "erfcinv"), graph).broadcast(x)[0]
    assert_allclose(found, special.erfcinv(x), rtol=1e-14, atol=3e-16)


@pytest.mark.parametrize("backend", [build, through_pytensor])
@pytest.mark.parametrize(("members", "rows"), [(1, 8), (3, 24), (11, 40)])
def test_outputs_by_row_and_a_long_chain_of_functions(backend, members, rows):
    x, y = scalars(2)
    term = pt.log1p(pt.exp(-pt.exp(x * pt.log(y))))
    rng = np.random.default_rng(1)
    points, columns = rng.normal(size=(members, 1)), rng.uniform(0.5, 2, (members, 1, rows))
    expected = np.log1p(np.exp(-(columns[:, 0] ** points)))
    found = backend(Graph([term, 2 * x], [x], (), [y], by_row=True))(points, rows=columns)
    assert_allclose(found, np.hstack([expected, 2 * points.repeat(rows, 1)]), 1e-14)
    summed = backend(Graph([row_sum(term)], [x], (), [y]))
    assert_allclose(summed(points, rows=columns)[:, 0], expected.sum(axis=1), 1e-14)
    # To the last bit, whoever stands beside it.
    assert summed(points[-1:], rows=columns[-1:])[0] == summed(points, rows=columns)[-1]
