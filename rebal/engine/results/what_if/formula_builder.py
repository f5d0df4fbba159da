"""A `Builder` whose variables are spreadsheet cells.

A measure states its form as sums of one-variable terms, and a cell can work such a sum out. So the formulas come from
the measures themselves, and none is written twice. A form that needs a variable for the solver to choose, as a
shortfall does, has no formula.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NoReturn

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.audit.row_status import TOLERANCE
from rebal.live_model import FIRST_ROW, MATRIX_SHEET, column_letters
from rebal.measures.base import Form, quotient
from rebal.problem.builder import Builder
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums
from rebal.tolerances import NO_WEIGHT

# A risk model of 2,000 names by 70 factors fits. A larger one would double the size of the file.
_MOST_CONSTANTS = 150_000
_LONGEST_FORMULA = 8_192  # in Excel
_TERMS_PER_CELL = 80
# So many terms of one kind, on at least a quarter of the cells that they span, are written as one SUMPRODUCT.
_FEWEST_FOR_RANGE = 24
_INFINITE = "1E+300"
_STEP = f"{STEP_TOLERANCE:G}"
# By kind, in terms of the distance x - at.
_OF_CELL = ("{0}", "MAX({0},0)", "MAX(-{0},0)", "{0}^2", f"({{0}}>{_STEP})", f"({{0}}<-{_STEP})")
_OF_RANGE = ("{0}", "({0}>0)*{0}", "({0}<0)*(0-{0})", *_OF_CELL[3:])


class NoFormula(Exception):
    """Formulas cannot follow this."""


def _refuse(*_: object, **__: object) -> NoReturn:
    raise NoFormula


def _ignore(*_: object, **__: object) -> None:
    """What only restricts a solver changes no value."""


class FormulaBuilder(Builder):
    """`start` holds each cell's value, for the list as it was audited."""

    variables = curve = add = _refuse
    narrow = exclude = _ignore

    def __init__(self, inputs: Floats) -> None:
        super().__init__()
        self.formulas: list[str] = []
        self.constants: list[Floats] = []
        self.matrices: list[Floats] = []
        self._columns: dict[bytes, int] = {}
        self.cells([""] * len(inputs), inputs)
        # It stands for every security that an account neither holds nor may buy.
        self.zero = int(self.cells([""], np.zeros(1))[0])

    def cells(self, formulas: Sequence[str], values: Floats) -> Ints:
        if max(map(len, formulas), default=0) >= _LONGEST_FORMULA:
            raise NoFormula
        first = len(self.formulas)
        self.formulas += formulas
        self.start = np.concatenate([self.start, values])
        return np.arange(first, len(self.formulas))

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Leaves no cell behind if the work within fails."""
        cells, columns, matrices = len(self.formulas), len(self.constants), len(self.matrices)
        try:
            yield
        except Exception:
            del self.formulas[cells:], self.constants[columns:], self.matrices[matrices:]
            self.start = self.start[:cells]
            self._columns = {key: column for key, column in self._columns.items() if column < columns}
            raise

    def define(self, sums: Sums, *, at_least: bool = False) -> Ints:
        """A cell per function, one after another."""
        values, sums = sums.values(self.start), self._without_zeros(sums)
        parts: list[list[str]] = [[f"{number:+.15G}"] if number else [] for number in sums.constant.tolist()]
        sums = self._take_ranges(sums, parts)
        long = np.bincount(sums.row, minlength=len(sums)) > _TERMS_PER_CELL
        for row in np.flatnonzero(long):
            parts[row].append(self._subtotals(sums.keep_terms(sums.row == row)))
        sums = sums.keep_terms(~long[sums.row]) if long.any() else sums
        for row, term in zip(sums.row.tolist(), _terms(sums), strict=True):
            parts[row].append(term)
        return self.cells(["".join(terms).removeprefix("+") for terms in parts], values)

    def project(self, inputs: Ints, exposures: Floats, offset: Floats, root: Floats | None = None) -> Ints:
        """(x'exposures - offset) root."""
        if exposures.size > _MOST_CONSTANTS:
            raise NoFormula
        used = np.flatnonzero((inputs != self.zero) & exposures.any(axis=1))
        if _is_dense(inputs[used]):
            loadings = self._times_matrix(inputs[used], exposures[used], offset)
        else:
            factor, place = np.nonzero(exposures.T)
            sums = Sums.of(Kind.LINEAR, inputs[place], exposures[place, factor], row=factor, count=len(offset))
            loadings = self.define(sums.plus(-offset))
        return loadings if root is None else self.project(loadings, root, np.zeros(root.shape[1]))

    def of_form(self, form: Form) -> Ints:
        """A cell per line of a measure."""
        sums = form.sums
        same = sums.is_linear and np.array_equal(sums.row, np.arange(len(sums))) and (sums.coef == 1).all()
        cells = sums.var if same and not sums.constant.any() else self.define(sums)
        if form.per is not None:
            return self.quotients(cells, self.define(form.per))
        return self.roots(cells) if form.root else cells

    def roots(self, cells: Ints) -> Ints:
        return self.cells([f"SQRT(MAX({x},0))" for x in addresses(cells)], np.sqrt(self.start[cells].clip(0)))

    def products(self, first: Ints, second: Ints) -> Ints:
        formulas = list(map("{}*{}".format, addresses(first), addresses(second)))
        return self.cells(formulas, self.start[first] * self.start[second])

    def quotients(self, above: Ints, below: Ints) -> Ints:
        """As `quotient`, with an empty text for NaN."""
        formulas = [
            f'IF(ABS({b})>{NO_WEIGHT:G},{a}/{b},IF(ABS({a})>{TOLERANCE:G},SIGN({a})*{_INFINITE},""))'
            for a, b in zip(addresses(above), addresses(below), strict=True)
        ]
        return self.cells(
            formulas, quotient(self.start[above], self.start[below]).clip(-float(_INFINITE), float(_INFINITE))
        )

    def _times_matrix(self, inputs: Ints, exposures: Floats, offset: Floats) -> Ints:
        first, last = inputs.min(), inputs.max()
        matrix = np.zeros((last - first + 1, exposures.shape[1]))
        np.add.at(matrix, inputs - first, exposures)
        place = next((n for n, one in enumerate(self.matrices) if np.array_equal(one, matrix)), len(self.matrices))
        if place == len(self.matrices):
            self._make_room(matrix.size)
            self.matrices.append(matrix)
        left, x = sum(one.shape[1] for one in self.matrices[:place]), ":".join(addresses(np.array([first, last])))
        formulas = [
            f"SUMPRODUCT({x},'{MATRIX_SHEET}'!{letters}1:{letters}{len(matrix)})" + (f"{-less:+.15G}" if less else "")
            for letters, less in zip(map(column_letters, count(left)), offset.tolist(), strict=False)
        ]
        return self.cells(formulas, self.start[inputs] @ exposures - offset)

    def _make_room(self, numbers: int) -> None:
        if sum(one.size for one in (*self.constants, *self.matrices)) + numbers > _MOST_CONSTANTS:
            raise NoFormula

    def _without_zeros(self, sums: Sums) -> Sums:
        idle = sums.var == self.zero
        return (
            sums.keep_terms(~idle).plus(sums.keep_terms(idle).values(self.start) - sums.constant)
            if idle.any()
            else sums
        )

    def _take_ranges(self, sums: Sums, parts: list[list[str]]) -> Sums:
        """Adds a SUMPRODUCT to `parts` for each dense run of terms, and gives the terms that are left."""
        group, left = sums.row * len(Kind) + sums.kind, np.ones(len(sums.row), bool)
        for key in np.flatnonzero(np.bincount(group, minlength=1) >= _FEWEST_FOR_RANGE):
            terms = np.flatnonzero((group == key) & (sums.power == 1))
            cells, first = np.unique(sums.var[terms], return_index=True)
            for run in np.split(terms[first], 1 + np.flatnonzero(np.diff(cells) > _FEWEST_FOR_RANGE)):
                if _is_dense(sums.var[run]):
                    parts[key // len(Kind)].append(self._range(sums.keep_terms(run)))
                    left[run] = False
        return sums if left.all() else sums.keep_terms(left)

    def _range(self, run: Sums) -> str:
        """Terms of one kind, sorted by their cells."""
        kind, place = run.kind[0], run.var - run.var[0]
        coef, at = np.zeros((2, place[-1] + 1))
        coef[place], at[place] = run.coef, run.at * (kind != Kind.LINEAR)
        x = ":".join(addresses(run.var[[0, -1]]))
        distance = f"({x}-{self._column(at)})" if at.any() else x
        return f"+SUMPRODUCT({self._column(coef)}*{_OF_RANGE[kind].format(distance)})"

    def _column(self, numbers: Floats) -> str:
        if (numbers == numbers[0]).all():
            return f"({numbers[0]:.15G})"
        if (key := (numbers + 0.0).tobytes()) not in self._columns:
            self._make_room(len(numbers))
            self._columns[key] = len(self.constants)
            self.constants.append(numbers)
        letters = column_letters(1 + self._columns[key])
        return f"{letters}{FIRST_ROW}:{letters}{FIRST_ROW + len(numbers) - 1}"

    def _subtotals(self, sums: Sums) -> str:
        """The terms of one function, by way of cells that each add some of them."""
        terms, starts = _terms(sums), range(0, len(sums.row), _TERMS_PER_CELL)
        formulas = ["".join(terms[start : start + _TERMS_PER_CELL]).removeprefix("+") for start in starts]
        cells = addresses(self.cells(formulas, np.add.reduceat(sums.terms(self.start), starts)))
        return f"+SUM({cells[0]}:{cells[-1]})"


def _is_dense(cells: Ints) -> bool:
    return len(cells) >= _FEWEST_FOR_RANGE and 4 * len(cells) > int(np.ptp(cells))


def addresses(cells: Ints) -> list[str]:
    return [f"A{row}" for row in (cells + FIRST_ROW).tolist()]


def _terms(sums: Sums) -> list[str]:
    """Each with its sign. A coefficient of -1 is written out, since Excel squares -x in -x^2."""
    terms = []
    columns = (sums.kind.tolist(), sums.coef.tolist(), sums.at.tolist(), sums.power.tolist())
    for x, kind, coef, at, power in zip(addresses(sums.var), *columns, strict=True):
        term = _OF_CELL[kind].format(f"({x}{-at:+.15G})" if at and kind else x)
        term += f"^{power:.15G}" if power != 1 else ""
        terms.append(f"+{term}" if coef == 1 else f"{coef:+.15G}*{term}")
    return terms
