"""Expressions in the decisions, whose coefficients and constants are linear in the parameters."""

import numpy as np
from scipy.sparse import csr_array

from simengine.common.arrays import Array
from simengine.model.compile.compiled import NONE, Terms


class Linear:
    """A sparse matrix and a vector of constants. An *entry* is a cell of the matrix that has a term.

    Parameters come as (problem, width), with a 1 in the first column. SciPy's sparse products add in a
    fixed order, so a problem's numbers do not depend on the others in its batch.
    """

    def __init__(self, terms: Terms, columns: int, width: int) -> None:
        self.shape = (terms.rows, columns)
        linear, constant = terms.select(terms.column != NONE), terms.select(terms.column == NONE)
        cells, entry_of_term = np.unique(linear.row * columns + linear.column, return_inverse=True)
        count = len(cells)
        # Each entry's place, row by row, and each row's first entry.
        self.row, self.column = cells // columns, (cells % columns).astype(np.int32)
        self._starts = np.searchsorted(self.row, np.arange(terms.rows + 1)).astype(np.int32)
        self._entries = csr_array((linear.factor, (entry_of_term, linear.parameter)), (count, width))
        self._constants = csr_array(
            (constant.factor, (constant.row, constant.parameter)), (terms.rows, width)
        )
        self._sum_by_row = csr_array((np.ones(count), np.arange(count), self._starts), (terms.rows, count))
        # Whether the matrix differs between problems, and the rows whose constants do.
        self.varies = bool(linear.parameter.any())
        self.moving_rows = np.unique(constant.row[constant.parameter > 0]).astype(np.int32)

    def entries(self, parameters: Array) -> Array:
        """(problem, entry)"""
        return np.ascontiguousarray((self._entries @ parameters.T).T)

    def constants(self, parameters: Array) -> Array:
        """(problem, row)"""
        return np.ascontiguousarray((self._constants @ parameters.T).T)

    def matrix(self, entries: Array) -> csr_array:
        """(row, column), from one problem's entries."""
        return csr_array((entries, self.column, self._starts), self.shape)

    def values(self, parameters: Array, decisions: Array) -> Array:
        """(problem, row), from decisions (problem, column)."""
        products = (self._entries @ parameters.T) * decisions.T[self.column]
        return np.asarray(self._sum_by_row @ products + self._constants @ parameters.T).T
