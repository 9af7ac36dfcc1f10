"""Random formulas, with their derivatives, against PyTensor's own evaluation."""

import uuid

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from oracle import slow

from lifetest.kernels.building import compiled, through_pytensor
from lifetest.kernels.graph import Graph, derivatives, scalars

UNARY = [pt.exp, pt.expm1, pt.log, pt.log1p, pt.log2, pt.log10, pt.exp2, pt.sqrt, pt.abs, pt.neg]
UNARY += [pt.sin, pt.tanh, pt.arctan, pt.arcsinh, pt.erf, pt.erfc, pt.gammaln, pt.softplus]
UNARY += [pt.sigmoid, pt.log1mexp, pt.reciprocal, pt.sqr, pt.floor, pt.ceil, pt.sign]
UNARY += [lambda x, power=power: x**power for power in (2, 3, -2, 17, 18, -19, 0.5, 1.7)]
BINARY = [pt.add, pt.sub, pt.mul, pt.true_div, pt.pow, pt.maximum, pt.minimum, pt.logaddexp]
BINARY += [
    lambda x, y: x ** pt.floor(4 * y),
    lambda x, y: pt.clip(x, -0.5, 1 + y * y),
    lambda x, y: pt.switch((x > y) | ~(x < 1), x * y, x - y),
    lambda x, y: pt.stack([x, y, x * y]).sum(),
]
PLAIN = pytensor.compile.Mode("py", None)


def expression(rng, leaves, depth):
    if depth == 0:
        return leaves[rng.integers(len(leaves))] * np.float64(rng.uniform(-2, 2))
    if rng.random() < 0.5:
        return UNARY[rng.integers(len(UNARY))](expression(rng, leaves, depth - 1))
    operands = (expression(rng, leaves, rng.integers(depth)) for _ in range(2))
    return BINARY[rng.integers(len(BINARY))](*operands)


@pytest.mark.parametrize("seed", [*range(4), *(slow(seed) for seed in range(4, 12))])
def test_values_and_derivatives_match_pytensor(seed):
    rng, leaves = np.random.default_rng(seed), scalars(2)
    formulas = [expression(rng, leaves, 3) for _ in range(12)]
    graph = Graph([d for formula in formulas for d in derivatives(formula, leaves, 2)], leaves)
    jets, points = [], rng.uniform(-2, 2, (25, 2))
    for formula in formulas:
        slopes = pt.grad(formula, leaves, disconnected_inputs="ignore")
        bends = [pt.grad(slope, leaves, disconnected_inputs="ignore") for slope in slopes]
        jets += [formula, *slopes, *bends[0], *bends[1]]
    reference = pytensor.function(leaves, jets, mode=PLAIN, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        expected = np.array([reference(*point) for point in points]).reshape(25, 12, 7)
    # Where PyTensor's derivative is 0 times infinity, a kernel may have dropped that term.
    regular = (np.abs(expected) < 1e100).all(axis=2)
    assert regular.mean() > 0.4
    size = 1 + np.abs(expected[regular]).max(axis=1, keepdims=True)
    for kernel in (compiled(uuid.uuid4(), lambda: graph), through_pytensor(graph)):
        found = kernel(points).reshape(expected.shape)
        assert (np.isnan(found) == np.isnan(expected))[..., 0].all()
        assert_allclose(found[regular] / size, expected[regular] / size, 1e-7, 1e-9)
