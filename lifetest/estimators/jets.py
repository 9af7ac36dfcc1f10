"""Arithmetic on jets: rows holding a value, its gradient and its flattened Hessian."""

import math

import numpy as np

from lifetest.kernels.array_types import Matrix, Vector
from lifetest.kernels.jit import brief_jit


def hold_still(jet: np.ndarray, size: int, slot: int) -> np.ndarray:
    """Change a jet, in place, so that Newton's method leaves one coordinate alone."""
    row = 1 + size * (slot + 1)
    jet[:, 1 + slot :: size] = jet[:, row : row + size] = 0.0
    jet[:, row + slot] = -1.0
    return jet


def barrier(quantity: np.ndarray, gap: np.ndarray, weight: float, size: int) -> np.ndarray:
    """Return the jet of the barrier objective, asinh(quantity) / weight + log(gap).

    ``gap`` is the log-likelihood less its cut-off. The asinh tames a quantity that diverges.
    """
    out = np.empty_like(gap)
    _barrier(quantity, gap, weight, size, out)
    return out


@brief_jit
def _barrier(quantity: Matrix, gap: Matrix, weight: float, size: int, out: Matrix) -> None:
    """Write the barrier objective's value, gradient and Hessian into ``out``."""
    for run in range(len(gap)):
        value = quantity[run, 0]
        slack = gap[run, 0]
        first = 1 / (weight * math.sqrt(1 + value * value))
        second = -first * value / (1 + value * value)
        out[run, 0] = math.asinh(value) / weight + (math.log(slack) if slack > 0 else -np.inf)
        for k in range(1, gap.shape[1]):
            out[run, k] = first * quantity[run, k] + gap[run, k] / slack
        for i in range(1, size + 1):
            for j in range(1, size + 1):
                curvature = second * quantity[run, i] * quantity[run, j]
                out[run, size * i + j] += curvature - gap[run, i] * gap[run, j] / (slack * slack)


@brief_jit
def penalise(jet: Matrix, quantity: Matrix, goals: Vector, weights: Vector, size: int) -> None:
    """Subtract weight × (quantity - goal)² / 2 from a jet, in place, for Newton's method.

    Far from the goal, the penalty's derivative is many times the Lagrange multiplier that it tends
    to. So the quantity's curvature is weighted by an estimate of that multiplier, which halves the
    steps. The value and the gradient are exact, and at the optimum so is the Hessian.
    """
    for run in range(len(jet)):
        gap = quantity[run, 0] - goals[run]
        weight = weights[run]
        penalty_derivative = weight * gap
        # The least-squares multiplier, which best matches the two gradients.
        inner_product = 0.0
        squared_length = 0.0
        for k in range(1, size + 1):
            inner_product += jet[run, k] * quantity[run, k]
            squared_length += quantity[run, k] * quantity[run, k]
        # Where the quantity is stationary, as at the end of a support, only the exact Hessian shows
        # the way off.
        is_stationary = weight * squared_length < 1
        multiplier = penalty_derivative if is_stationary else inner_product / squared_length
        jet[run, 0] -= penalty_derivative * gap / 2
        for k in range(1, size + 1):
            jet[run, k] -= penalty_derivative * quantity[run, k]
        for k in range(size + 1, jet.shape[1]):
            jet[run, k] -= multiplier * quantity[run, k]
        for i in range(1, size + 1):
            for j in range(1, size + 1):
                jet[run, size * i + j] -= weight * quantity[run, i] * quantity[run, j]


def covariances(jets: np.ndarray, jacobians: np.ndarray) -> np.ndarray:
    """Return J (-Hessian)⁻¹ J' for each jet; NaN unless the jet is at a maximum.

    ``jacobians`` is (jets, parameters, coordinates), and the result (jets, parameters, parameters).
    """
    count, width, size = jacobians.shape
    information = -jets[:, 1 + size :].reshape(count, size, size)
    is_maximum = np.ones(count, bool)
    try:
        cholesky = np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        # NumPy does not say which matrix failed, and nearly always none does.
        is_maximum = np.array([_is_positive_definite(matrix) for matrix in information])
        cholesky = np.linalg.cholesky(information[is_maximum])
    factors = np.linalg.solve(cholesky, jacobians[is_maximum].mT)
    result = np.full((count, width, width), np.nan)
    result[is_maximum] = factors.mT @ factors
    return result


def _is_positive_definite(matrix: np.ndarray) -> bool:
    """Whether a symmetric matrix has a Cholesky factor."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
