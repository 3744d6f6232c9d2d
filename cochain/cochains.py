"""Cochains, their exterior derivative, and their storage. A k-cochain holds an integral over each k-cell."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Literal, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from complexes import Chain, ChainComplex, Error, Tag
from complexes.io import native
from complexes.io.atomic import FilePath, as_path
from complexes.io.streams.source import file_bytes
from complexes.support.arrays import NumberArray
from complexes.support.errors import one_of
from complexes.topology.algebra.cell_values import CellValues
from complexes.topology.algebra.coefficients import apply_exactly as apply_exactly
from complexes.topology.algebra.coefficients import checked_values, multiplied, widened

Proxy: TypeAlias = Literal["circulation", "flux"]
PROXIES: tuple[Proxy, ...] = ("circulation", "flux")

#: Cells, with all their faces: ``"boundary"``, a tag or its name, ``(k, cells)``, a subcomplex, or a list of those.
Subcomplex: TypeAlias = str | Tag | ChainComplex | Collection[Any] | None


class _FieldOfCochain(Protocol):
    def _with_cochain(self, c: Cochain) -> Any: ...


#: A cochain, or a discrete field that has one.
Form = TypeVar("Form", bound=_FieldOfCochain)


class Cochain(CellValues[ChainComplex]):
    """A number on each k-cell: the integral of a k-form over it.

    Cochains are immutable. They add and subtract, multiply and divide by numbers, and convert with
    ``np.asarray``. ``c(chain)`` and ``c @ chain`` integrate one over a `complexes.Chain`.

    Parameters
    ----------
    complex
        Any complex or mesh.
    degree
        The dimension k of the cells.
    values : (count(k),), a single number, or a dict
        Real or complex numbers; integers and fractions stay exact. A dict names cells by the labels of their
        vertices, as in ``{("a", "b"): 2}``, and the order gives the sign. Cells that it leaves out get 0.
    proxy
        What a 1-cochain in 2D stands for: the ``"circulation"`` of a vector field along each edge, or its
        ``"flux"`` across the edge from left to right. Arithmetic, `d` and `potential` keep it.

    Raises
    ------
    complexes.Error
        If the values are not finite numbers, or there is not one for each k-cell.

    Examples
    --------
    >>> import complexes
    >>> height = Cochain(complexes.grid(3), 0, [0, 1, 4, 9])
    >>> d(2 * height).values
    array([ 2,  6, 10])
    """

    def __init__(self, complex: ChainComplex, degree: int, values: Any, *, proxy: Proxy = "circulation") -> None:
        super().__init__(complex, degree, values, "cochain")
        one_of(proxy, PROXIES, "proxy")
        self._proxy = proxy

    @property
    def proxy(self) -> Proxy:
        """``"circulation"`` or ``"flux"``."""
        return self._proxy

    def with_values(self, values: Any) -> Cochain:
        """Return a cochain of the same complex, degree and proxy.

        Parameters
        ----------
        values : (count(k),), a single number, or a dict
            As for `Cochain`.

        Returns
        -------
        Cochain

        Examples
        --------
        >>> import complexes
        >>> height = Cochain(complexes.grid(2), 0, [1, 2, 3])
        >>> height.with_values(height.values**2)
        Cochain(degree=0, values=[1, 4, 9])
        """
        return Cochain(self._complex, self._degree, values, proxy=self._proxy)

    def _with_cochain(self, c: Cochain) -> Cochain:
        """Another cochain of the same complex, as an object of this kind."""
        return c

    def _partner(self, other: Cochain) -> NumberArray:
        """The values of a cochain that can be added to this one, in a type in which the sum cannot overflow."""
        check_matches(other, self._complex, self._degree, "the second cochain")
        if other.proxy != self.proxy and self._degree == 1 and self._complex.dim == 2:
            raise Error("one cochain holds fluxes and the other circulations; their proxies must be the same")
        return widened(other.values, 2)

    def __add__(self, other: Cochain) -> Cochain:
        if not isinstance(other, Cochain):
            return NotImplemented
        return self.with_values(widened(self._values, 2) + self._partner(other))

    def __sub__(self, other: Cochain) -> Cochain:
        if not isinstance(other, Cochain):
            return NotImplemented
        return self.with_values(widened(self._values, 2) - self._partner(other))

    def _factor(self, factor: object) -> NumberArray:
        if isinstance(factor, Chain):
            raise Error("cochains multiply by numbers; to integrate a cochain c over a chain, write c @ chain")
        if isinstance(factor, Cochain):
            raise Error("cochains multiply by numbers; for a product of two, use cochain.wedge or cochain.cup")
        return checked_values(factor, len(self), self._degree)

    def __mul__(self, factor: ArrayLike) -> Cochain:
        return self.with_values(multiplied(self._values, self._factor(factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> Cochain:
        divisors = self._factor(divisor)
        modulus = self._complex.modulus
        if modulus:
            divisors = self.with_values(divisors).values
        if not divisors.all():
            raise Error(f"division by zero at {self._degree}-cell {np.argmin(divisors != 0)}")

        if modulus:
            return self * [pow(value, -1, modulus) for value in divisors.tolist()]
        return self.with_values(self._values / divisors)

    def __call__(self, chain: Chain) -> Any:
        """Return the integral over a chain. Stokes' theorem reads ``d(c)(chain) == c(chain.boundary())``.

        Parameters
        ----------
        chain : complexes.Chain

        Returns
        -------
        number
            The sum of the values times the chain's coefficients. Integers and fractions stay exact.

        Raises
        ------
        complexes.Error
            If the chain has another complex or degree.

        Examples
        --------
        >>> import complexes
        >>> line = complexes.grid(3)
        >>> print(Cochain(line, 1, [1, 3, 5])(Chain(line, 1, [1, 1, 0])))
        4
        """
        if not isinstance(chain, Chain):
            raise Error(f"a cochain is integrated over a complexes.Chain, not over a {type(chain).__name__}")
        check_matches(self, chain.complex, chain.degree, "the cochain to be integrated over the chain")
        return chain._paired(self._values)

    def __matmul__(self, chain: Chain) -> Any:
        return self(chain) if isinstance(chain, Chain) else NotImplemented

    def __neg__(self) -> Cochain:
        return self.with_values(-widened(self._values, 1))

    def __abs__(self) -> NumberArray:
        magnitudes: NumberArray = np.abs(self._values)
        return magnitudes

    def __repr__(self) -> str:
        values = np.array2string(self._values, threshold=8, precision=4, separator=", ")
        proxy = ", proxy='flux'" if self._proxy == "flux" else ""
        return f"Cochain(degree={self._degree}, values={values}{proxy})"


def require_cochain(c: object, purpose: str) -> Cochain:
    """`c` itself, which must be a cochain."""
    if not isinstance(c, Cochain):
        if isinstance(getattr(c, "cochain", None), Cochain):
            raise Error(f"{purpose} needs a Cochain, not a {type(c).__name__}; pass its attribute .cochain")
        raise Error(f"{purpose} needs a Cochain, not a {type(c).__name__}; wrap values in Cochain(K, k, values)")
    return c


def check_matches(c: Cochain, K: ChainComplex, k: int, name: str) -> None:
    """Refuse a cochain of another complex or degree."""
    if not c.complex.has_same_cells(K):
        raise Error(f"{name} lives on a different complex: {c.complex!r}, which is not this {K!r}")
    if c.degree != k:
        raise Error(f"{name} has degree {c.degree}, but degree {k} is needed")


def cochain_of(c: object, purpose: str) -> Cochain:
    """A cochain itself, or the degrees of freedom of a discrete field."""
    return require_cochain(getattr(c, "cochain", c), purpose)


def d(c: Form) -> Form:
    """The exterior derivative: on each (k+1)-cell, the signed sum of `c` over its boundary.

    It is the gradient, curl or divergence, integrated over cells, and is exact on any mesh. Its matrix is
    ``K.coboundary(k)``.

    Parameters
    ----------
    c : Cochain or DiscreteField
        Of degree k.

    Returns
    -------
    Cochain or DiscreteField
        Of degree k + 1, and of the same complex or space. Past the top degree it has no values.

    Examples
    --------
    >>> import complexes
    >>> height = Cochain(complexes.grid((1, 1)), 0, [0, 1, 4, 9])
    >>> d(d(height)).values
    array([0])
    """
    dofs = cochain_of(c, "d")
    K = dofs.complex
    k = dofs.degree
    derivative = Cochain(K, k + 1, apply_exactly(K.boundary(k + 1).T, dofs.values), proxy=dofs.proxy)
    return cast(Form, c._with_cochain(derivative))


def save(path: FilePath, cochains: Mapping[str, Cochain | Chain]) -> None:
    """Save named cochains or chains, and the complex or mesh that they share, bit for bit.

    The format is that of `complexes.save`. Integers and fractions stay exact, and each proxy is kept.

    Parameters
    ----------
    path : str or path
        The file to write, by convention with the suffix ``.cplx``.
    cochains : dict
        From each name to a `Cochain` or a `complexes.Chain`.

    Raises
    ------
    complexes.Error
        If the dict is empty, or its entries live on different complexes or meshes.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> height = Cochain(complexes.grid(3), 0, [0, 1, 4, 9])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(folder + "/run.cplx", {"height": height})
    ...     load(folder + "/run.cplx")
    {'height': Cochain(degree=0, values=[0, 1, 4, 9])}
    """
    if not isinstance(cochains, Mapping) or not cochains:
        raise Error('cochains must be a dict with a name for each, such as {"b": b}; for a mesh, use complexes.save')

    complexes = {
        name: (c if isinstance(c, Chain) else require_cochain(c, f"saving {name!r}")).complex
        for name, c in cochains.items()
    }
    first, K = next(iter(complexes.items()))
    for name, other in complexes.items():
        if other is not K and not np.array_equal(getattr(other, "points", ()), getattr(K, "points", ())):
            raise Error(f"{first!r} and {name!r} live on meshes with different points; save a file for each")
    native.save(path, K, cochains)


def load(path: FilePath) -> dict[str, Any]:
    """Read the cochains and chains in a file that `save` or `complexes.save` wrote.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    dict
        From each name to a `Cochain` or a `complexes.Chain`. Each has the saved mesh as its ``complex``.

    Raises
    ------
    complexes.Error
        If the file is not of this format, or is damaged.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(folder + "/run.cplx", {"one": Cochain(complexes.grid(3), 0, 1)})
    ...     load(folder + "/run.cplx")["one"].complex.counts
    (4, 3)
    """
    file = as_path(path)
    saved = native.read_saved(file, file_bytes(file))
    try:
        cochains = {
            name: Cochain(saved.complex, degree, values, proxy=proxy)
            for name, (degree, values, proxy) in saved.cochains.items()
        }
        chains = {name: Chain(saved.complex, degree, values) for name, (degree, values) in saved.chains.items()}
    except Error as reason:
        raise Error(f"{file} is damaged: {reason}") from None
    return {**cochains, **chains}
