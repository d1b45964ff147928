"""Tensors with a constraint, from the vector of their free entries."""

import itertools

import numpy as np
import ufl

from halocline.physics.calculus import Expr


def _pairs(dimension: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(dimension), 2))


def _trace_free_diagonal(entries: list[Expr], dimension: int) -> np.ndarray:
    tensor = np.full((dimension, dimension), 0, dtype=object)
    for i in range(dimension - 1):
        tensor[i, i] = entries.pop()
        tensor[-1, -1] = tensor[-1, -1] - tensor[i, i]
    return tensor


def skew(vector: Expr, dimension: int) -> Expr:
    """Return the skew-symmetric tensor with these entries above its diagonal."""
    tensor = np.full((dimension, dimension), 0, dtype=object)
    for entry, (i, j) in zip(vector, _pairs(dimension), strict=True):
        tensor[i, j], tensor[j, i] = entry, -entry
    return ufl.as_matrix(tensor.tolist())


def symmetric_trace_free(vector: Expr, dimension: int) -> Expr:
    """Return the symmetric tensor with no trace that has these free entries."""
    entries = list(vector)
    tensor = _trace_free_diagonal(entries, dimension)
    for entry, (i, j) in zip(entries, _pairs(dimension), strict=True):
        tensor[i, j] = tensor[j, i] = entry
    return ufl.as_matrix(tensor.tolist())


def trace_free(vector: Expr, dimension: int) -> Expr:
    """Return the tensor with no trace that has these free entries."""
    entries = list(vector)
    tensor = _trace_free_diagonal(entries, dimension)
    for i, j in _pairs(dimension):
        tensor[i, j], tensor[j, i] = entries.pop(), entries.pop()
    return ufl.as_matrix(tensor.tolist())
