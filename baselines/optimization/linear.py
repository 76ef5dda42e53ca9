"""The few words of cvxpy's language that the model uses, turned straight into a solver's matrices.

cvxpy takes longer to compile a small model than HiGHS takes to solve it.
"""

import functools
import itertools
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from ev_gym._util.arrays import Array, Floats, Ints

_KEPT_ENTRIES = 100_000  # a larger programme is not left to lie in memory


class Term(NamedTuple):
    """Adds `weight[k] * variable[column[k]]` to entry `row[k]` of an expression."""

    variable: "Variable"
    row: Ints
    column: Ints
    weight: Floats


class Constraint(NamedTuple):
    """`expression ≤ 0`, or `= 0`."""

    expression: "Expression"
    equal: bool


class Expression:
    """A vector of affine functions of the variables."""

    __array_ufunc__ = None  # makes numpy hand its operators to ours

    def __init__(self, terms: Sequence[Term], constant: Floats) -> None:
        self.terms, self.constant = terms, constant

    def __add__(self, other: "Expression | Floats | float") -> "Expression":
        if isinstance(other, Expression):
            return Expression([*self.terms, *other.terms], self.constant + other.constant)
        return Expression(self.terms, self.constant + other)

    def __mul__(self, factor: Floats | float) -> "Expression":
        terms = [
            Term(
                v, row, column, weight * (factor[row] if isinstance(factor, np.ndarray) else factor)
            )
            for v, row, column, weight in self.terms
        ]
        return Expression(terms, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Expression | Floats | float") -> "Expression":
        if isinstance(other, Expression):
            negated = [Term(v, row, column, -weight) for v, row, column, weight in other.terms]
            return Expression([*self.terms, *negated], self.constant - other.constant)
        return Expression(self.terms, self.constant - other)

    def __rsub__(self, other: Floats | float) -> "Expression":
        return self * -1.0 + other

    def __truediv__(self, divisor: float) -> "Expression":
        return self * (1 / divisor)

    def __rmatmul__(self, weights: Floats) -> "Expression":
        return sum(self * weights)

    def __le__(self, other: "Expression | Floats | float") -> Constraint:
        return Constraint(self - other, equal=False)

    def __ge__(self, other: "Expression | Floats | float") -> Constraint:
        return Constraint(self * -1.0 + other, equal=False)

    def __eq__(self, other: Any) -> Any:
        return Constraint(self - other, equal=True)

    def sum_by(self, groups: Ints, count: int) -> "Expression":
        terms = [Term(v, groups[row], column, weight) for v, row, column, weight in self.terms]
        return Expression(terms, np.bincount(groups, self.constant, count).astype(np.float64))

    @property
    def value(self) -> Floats:
        total = self.constant.copy()
        for variable, row, column, weight in self.terms:
            total += np.bincount(row, weight * variable.solution[column], len(total))
        return total


class Variable(Expression):
    """A vector of unknowns."""

    def __init__(self, size: int, bounds: list[Floats], integer: bool = False) -> None:
        self.low, self.high = bounds
        self.integer, self.solution = integer, np.full(size, np.nan)
        every = np.arange(size)
        super().__init__([Term(self, every, every, np.ones(size))], np.zeros(size))

    def __getitem__(self, index: Ints) -> Expression:
        term = Term(self, np.arange(len(index)), index % len(self.low), np.ones(len(index)))
        return Expression([term], np.zeros(len(index)))


def multiply(weights: Floats, expression: Expression) -> Expression:
    return expression * weights


def sum(expression: Expression) -> Expression:
    return expression.sum_by(np.zeros(len(expression.constant), np.int64), 1)


class _Rows(NamedTuple):
    """A sparse matrix, row by row."""

    weights: Floats
    columns: Array
    starts: Array


@functools.lru_cache(maxsize=8)
def _kept_highs(thread: int, **options: Any) -> Any:
    """A thread's HiGHS. A new model leaves nothing of the last, so no plan depends on another."""
    solver = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        solver.setOptionValue(name, value)
    return solver


class Programme:
    """A cost and its constraints as matrices. Solving it gives the variables their values.

    Each solver answers "optimal", "feasible" or its complaint.
    """

    def __init__(self, cost: Expression, constraints: Sequence[Constraint]) -> None:
        expressions = [cost, *(each.expression for each in constraints)]
        found = {id(t.variable): t.variable for e in expressions for t in e.terms}
        self._variables = list(found.values())
        ends = itertools.accumulate((len(each.low) for each in self._variables), initial=0)
        self._offset = dict(zip(found, ends, strict=False))
        self._low = np.concatenate([variable.low for variable in self._variables])
        self._high = np.concatenate([variable.high for variable in self._variables])

        # The first row is the cost.
        weights, columns, starts = self._matrix(expressions)
        skip, self._costs = starts[1], np.zeros(len(self._low))
        self._costs[columns[:skip]] = weights[:skip]
        self._rows = _Rows(weights[skip:], columns[skip:], starts[1:] - skip)
        self._right = -np.concatenate([each.constant for each in expressions[1:]])
        sizes = [len(each.constant) for each in expressions[1:]]
        self._equal = np.repeat([each.equal for each in constraints], sizes)
        self._highs: Any = None

    def _matrix(self, expressions: Sequence[Expression]) -> _Rows:
        """The expressions' weights, a row an entry. SciPy would take as long as HiGHS does."""
        size, top, corners = len(self._low), 0, []
        terms: list[Term] = []
        for expression in expressions:
            terms += expression.terms
            corners += [top * size + self._offset[id(each.variable)] for each in expression.terms]
            top += len(expression.constant)
        _, rows, columns, weights = zip(*terms, strict=True)
        places = np.concatenate(rows) * size + np.concatenate(columns)
        places += np.repeat(corners, [len(each) for each in rows])
        order = places.argsort(kind="stable")
        places, is_new = places[order], np.ones(len(order), np.bool_)
        is_new[1:] = places[1:] != places[:-1]
        summed = np.add.reduceat(np.concatenate(weights)[order], is_new.nonzero()[0])
        places = places[is_new][summed != 0]
        starts = places.searchsorted(np.arange(top + 1) * size)
        return _Rows(summed[summed != 0], (places % size).astype(np.int32), starts.astype(np.int32))

    def _assign(self, solution: Floats) -> None:
        for variable in self._variables:
            start = self._offset[id(variable)]
            variable.solution = solution[start : start + len(variable.low)]

    def solve_with_highs(self, options: dict[str, Any]) -> str:
        weights, columns, starts = self._rows
        make = _kept_highs if len(weights) < _KEPT_ENTRIES else _kept_highs.__wrapped__
        self._highs = make(threading.get_ident(), **options)
        sizes = [len(variable.low) for variable in self._variables]
        self._highs.passModel(
            *(len(self._low), len(self._right), len(weights)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self._costs, self._low, self._high),
            *(np.where(self._equal, self._right, -np.inf), self._right),
            *(starts[:-1], columns, weights),
            np.array([variable.integer for variable in self._variables], np.int32).repeat(sizes),
        )
        return self._run_highs()

    def tighten(self, inequality: Constraint) -> str:
        """Add rows, and let HiGHS go on from its last solution."""
        weights, columns, starts = self._matrix([inequality.expression])
        high = -inequality.expression.constant
        low = np.full(len(high), -np.inf)
        self._highs.addRows(len(high), low, high, len(weights), starts, columns, weights)
        return self._run_highs()

    def _run_highs(self) -> str:
        solver = self._highs
        solver.run()
        status = solver.getModelStatus()
        has_plan = solver.getInfo().primal_solution_status == int(highspy.kSolutionStatusFeasible)
        optimal = status == highspy.HighsModelStatus.kOptimal
        if not (has_plan and (optimal or any(each.integer for each in self._variables))):
            return str(solver.modelStatusToString(status))
        self._assign(np.array(solver.getSolution().col_value))
        return "optimal" if optimal else "feasible"

    def solve_with_clarabel(self, parts: Sequence[Expression], options: dict[str, Any]) -> str:
        """`parts` is empty, or two vectors whose entries, in pairs, have a norm of at most 1."""
        import clarabel
        from scipy.sparse import csc_array, csr_array, eye_array, vstack

        size, equal = len(self._low), self._equal
        rows, unit = csr_array(self._rows, (len(equal), size)), eye_array(size, format="csr")
        fixed = self._low == self._high  # an interior point needs room between two bounds
        below, above = np.isfinite(self._low) & ~fixed, np.isfinite(self._high) & ~fixed
        blocks = [rows[equal], unit[fixed], rows[~equal], -unit[below], unit[above]]
        right = [self._right[equal], self._low[fixed], self._right[~equal]]
        right += [-self._low[below], self._high[above]]
        cones = [
            clarabel.ZeroConeT(int(equal.sum() + fixed.sum())),
            clarabel.NonnegativeConeT(int((~equal).sum() + below.sum() + above.sum())),
        ]
        if parts:
            count = len(parts[0].constant)
            by_cone = np.arange(3 * count).reshape(3, count).T.ravel()
            entries = self._matrix([Expression([], np.zeros(count)), *parts])
            blocks.append(-csr_array(entries, (3 * count, size))[by_cone])
            right.append(np.concatenate([np.ones(count), *(p.constant for p in parts)])[by_cone])
            cones += [clarabel.SecondOrderConeT(3)] * count
        settings = clarabel.DefaultSettings()
        for name, value in {"verbose": False, **options}.items():
            setattr(settings, name, value)
        matrix, quadratic = vstack(blocks, format="csc"), csc_array((size, size))
        arguments = (quadratic, self._costs, matrix, np.concatenate(right), cones, settings)
        result = clarabel.DefaultSolver(*arguments).solve()
        if str(result.status) != "Solved" and result.iterations >= settings.max_iter:
            return "MaxIterations"  # it may call such a point almost solved
        if str(result.status) not in ("Solved", "AlmostSolved"):
            return str(result.status)
        self._assign(np.clip(result.x, self._low, self._high))
        return "optimal"
