"""The rate at which the error of a scheme falls, as its mesh is refined or its degree raised."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from complexes import Error, Mesh
from complexes.support.arrays import FloatArray, frozen, numbers, whole_number
from complexes.support.errors import listing
from complexes.support.tables import table


class Convergence:
    """Errors against the mesh size h, with the rates at which they fall. It prints as a table.

    Parameters
    ----------
    sizes
        h in each run or, if `exponential`, the degree N.
    errors
        An error for each run, or a dict of such lists by name. A lone list is named ``"error"``.
    exponential
        Measure the rate r in ``exp(-r N)``, not the order p in ``h^p``.

    Raises
    ------
    complexes.Error
        If there are fewer than two sizes, they neither rise nor fall, or an error is negative or not finite.

    Examples
    --------
    >>> Convergence([0.5, 0.25, 0.125], [0.4, 0.1, 0.025])
        h      error  rate
      0.5  4.000e-01
     0.25  1.000e-01  2.00
    0.125  2.500e-02  2.00
      fit             2.00
    """

    def __init__(
        self, sizes: ArrayLike, errors: ArrayLike | Mapping[str, ArrayLike], *, exponential: bool = False
    ) -> None:
        self.sizes = frozen(numbers(sizes, "sizes").copy())
        self.exponential = bool(exponential)
        if self.sizes.ndim != 1 or len(self.sizes) < 2:
            raise Error("a rate needs a list of two sizes or more")
        steps = np.diff(self.sizes)
        is_positive = (np.isfinite(self.sizes) & (self.sizes > 0)).all()
        is_monotone = (steps > 0).all() or (steps < 0).all()
        if not (is_positive and is_monotone):
            raise Error(f"the sizes must be positive, and all fall or all rise, but are {self.sizes.tolist()}")

        named = errors if isinstance(errors, Mapping) else {"error": errors}
        self.errors = {str(name): frozen(numbers(e, f"the errors {name!r}").copy()) for name, e in named.items()}
        if not self.errors:
            raise Error("there are no errors to compare: the dict is empty")
        for name, values in self.errors.items():
            if values.shape != self.sizes.shape:
                raise Error(
                    f"{name!r} must be one number for each of {len(self.sizes)} sizes, but has shape {values.shape}; "
                    "take a norm, or give several errors as a dict"
                )
            bad = np.flatnonzero(~np.isfinite(values) | (values < 0))
            if len(bad):
                raise Error(f"an error is finite and not negative, but {name!r} is {values[bad[0]]} in run {bad[0]}")

    def _logarithms(self, name: str | None) -> tuple[FloatArray, FloatArray]:
        """The coordinates in which the runs lie on a line whose slope is the rate."""
        if name is None and len(self.errors) == 1:
            name = next(iter(self.errors))
        if name is None or name not in self.errors:
            raise Error(f"name one of the errors, {listing(self.errors)}, not {name!r}")
        values = self.errors[name]
        x = -self.sizes if self.exponential else np.log(self.sizes)
        y = np.log(np.where(values > 0, values, np.nan))
        return x, y

    def rates(self, name: str | None = None) -> FloatArray:
        """Return the rate from each run to the next.

        Parameters
        ----------
        name : str, optional
            Which error, if there are several.

        Returns
        -------
        (runs - 1,)
            Beside an error of exactly zero there is no rate, which is NaN.

        Examples
        --------
        >>> Convergence([4, 2, 1], [8, 4, 1]).rates().round(12)
        array([1., 2.])
        """
        x, y = self._logarithms(name)
        return np.diff(y) / np.diff(x)

    def order(self, name: str | None = None, *, last: int | None = None) -> float:
        """Return the slope of the least-squares line through the runs.

        Parameters
        ----------
        name : str, optional
            Which error, if there are several.
        last : int, optional
            Fit only so many runs, from the end.

        Returns
        -------
        float

        Raises
        ------
        complexes.Error
            If one of those errors is exactly zero.

        Examples
        --------
        >>> round(Convergence([4, 2, 1], [8, 4, 1]).order(last=2), 12)
        2.0
        """
        x, y = self._logarithms(name)
        if last is not None:
            runs = slice(-whole_number(last, "last", 2), None)
            x = x[runs]
            y = y[runs]
        if np.isnan(y).any():
            raise Error("an error is exactly zero, so there is no order: try a solution that the scheme cannot hold")
        return float(np.polyfit(x, y, 1)[0])

    def _rows(self) -> list[list[str]]:
        columns = [["N" if self.exponential else "h", *(f"{h:.4g}" for h in self.sizes), "fit"]]
        for name, values in self.errors.items():
            rates = [*self.rates(name), self.order(name) if values.all() else np.nan]
            columns.append([name, *(f"{e:.3e}" for e in values), ""])
            columns.append(["rate", "", *("-" if np.isnan(r) else f"{r:.2f}" for r in rates)])
        return [list(row) for row in zip(*columns, strict=True)]

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        head, *rows = self._rows()
        return table("Convergence", rows, head)


def _size(case: object, exponential: bool) -> float:
    if isinstance(case, Mesh) and not exponential and case.dim:
        return float(case.measures(case.dim).mean() ** (1 / case.dim))
    if isinstance(case, int | np.integer) and case > 0:
        return float(case) if exponential else 1 / int(case)
    if isinstance(case, float | np.floating):
        return float(case)
    raise Error(f"the size of the case {case!r} is not known; pass sizes=, with a number for each case")


def convergence(
    error: Callable[[Any], Any], cases: Iterable[Any], *, sizes: Any = None, exponential: bool = False
) -> Convergence:
    """Run a scheme on finer and finer cases, and measure how fast its error falls.

    Parameters
    ----------
    error
        Called with each case. It returns a number, or a dict of numbers by name.
    cases
        Meshes, for which h is the side of a cube of the mean cell volume; integers n, for which h = 1/n; or
        floats, which are h. With `exponential` they are degrees.
    sizes
        h for each case, in place of those rules. The cases may then be anything.
    exponential
        As for `Convergence`.

    Returns
    -------
    Convergence
        It prints as a table, and its ``order()`` is the fitted slope.

    Raises
    ------
    complexes.Error
        If the sizes are not known, or the runs do not all return the same errors.

    Examples
    --------
    >>> study = convergence(lambda h: abs(np.sin(h) / h - 1), [0.1, 0.05, 0.025])
    >>> round(study.order(), 2)
    2.0
    """
    if not callable(error) or not isinstance(cases, Iterable):
        raise Error("convergence takes a function that returns an error, and then a list of the cases to call it on")
    cases = list(cases)
    sizes = [_size(case, exponential) for case in cases] if sizes is None else sizes
    if len(Convergence(sizes, sizes).sizes) != len(cases):  # Bad sizes raise before the long part.
        raise Error(f"there are {len(sizes)} sizes for {len(cases)} cases")

    results = [error(case) for case in cases]
    runs = [result if isinstance(result, Mapping) else {"error": result} for result in results]
    for number, run in enumerate(runs):
        if run.keys() != runs[0].keys():
            raise Error(f"run {number} returned {listing(run)}, but run 0 returned {listing(runs[0])}")
        if any(value is None for value in run.values()):
            raise Error(f"run {number} returned None; the function must return its error")
    return Convergence(sizes, {name: [run[name] for run in runs] for name in runs[0]}, exponential=exponential)
