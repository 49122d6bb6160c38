"""One table with its fits, and the null distribution that its tests share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ordlr._common.cautions import warn
from ordlr._common.types import Array
from ordlr._inference.alternatives.base import Alternative, Geometry
from ordlr._inference.alternatives.searched import best_candidates
from ordlr._inference.sampling.base import NullCovariance, NullLaw, Sampling
from ordlr._inference.sampling.dependent import NoVarianceError
from ordlr._inference.sampling.independent import INDEPENDENT
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import BOUND, Mixture
from ordlr._math.orders.base import Order
from ordlr._math.orders.graphs import Graph
from ordlr._math.solvers import Solver, solve_stack
from ordlr._math.tables import is_whole, null_fit
from ordlr._math.work import BOUNDING, FULL, Effort, TooLargeError

NOT_CONVERGED = "The ordered fit did not converge: it missed its optimality check."
FRACTIONAL = "Some counts are fractional. P-values assume frequencies; pass weights as weights=."


class OrderedFit:
    """An alternative's fit of its own table, which is found when it is first needed."""

    def __init__(
        self, alternative: Alternative, solve: Solver = solve_stack, known: Fit | None = None
    ) -> None:
        self._alternative, self._solve = alternative, solve
        self.known = known

    def find(self) -> Fit:
        """Return the (S, I, J) fit, and whether it passed its check."""
        if self.known is None:
            fitted, converged = self._alternative.fit(self._alternative.counts[None], self._solve)
            self.known = Fit(fitted[0], converged[0])
        return self.known


@dataclass(frozen=True, eq=False)
class FittedTable:
    """An alternative and its ordered fit, of shape (S, I, J).

    `direction` and `shape_words` serve the headings of its tests, and nothing else. A fit in the
    opposite direction names the one that it is the `mirror_of`, whose null law it shares.
    """

    alternative: Alternative
    ordered: OrderedFit
    sampling: Sampling = INDEPENDENT
    direction: str = "increasing"
    shape_words: str = ""
    effort: Effort = FULL
    mirror_of: "FittedTable | None" = None

    @classmethod
    def of(cls, alternative: Alternative, **context: Any) -> Self:
        """Take the alternative's own table."""
        return cls(alternative, OrderedFit(alternative), **context)

    @property
    def fitted(self) -> Array:
        """The expected counts under the order."""
        return self.ordered.find().fitted

    @property
    def converged(self) -> bool:
        """Whether they passed their optimality check."""
        return bool(self.ordered.find().converged)

    def _refitted(self, alternative: Alternative, **changes: Any) -> Self:
        changes.setdefault("mirror_of", None)
        return replace(self, alternative=alternative, ordered=OrderedFit(alternative), **changes)

    def without(self, dropped: Array) -> Self:
        """Fit the table again with some groups emptied."""

        def move(values: Array) -> Array:
            emptied: Array = values * ~dropped[:, None]
            return emptied

        return self._refitted(
            self.alternative.on(move(self.counts)), sampling=self.sampling.rearranged(move)
        )

    @cached_property
    def opposite(self) -> Self:
        """The fit in the other direction."""

        def move(values: Array) -> Array:
            return np.ascontiguousarray(values[..., ::-1, :])

        alternative = self.alternative.on(move(self.counts), mirrored=True)
        direction = "decreasing" if self.direction == "increasing" else "increasing"
        sampling = self.sampling.rearranged(move)
        return self._refitted(alternative, sampling=sampling, direction=direction, mirror_of=self)

    @cached_property
    def candidates(self) -> Sequence[Self]:
        """The fit under each graph that the data choose among."""
        each = self.alternative.candidates
        return (
            [self]
            if each == [self.alternative]
            else [self._refitted(candidate) for candidate in each]
        )

    @cached_property
    def graph(self) -> Graph:
        """The graph of the fit."""
        if len(self.alternative.graphs) == 1:
            return self.alternative.graphs[0]
        fits = [
            Fit(candidate.fitted[None], np.array([candidate.converged]))
            for candidate in self.candidates
        ]
        return self.alternative.graphs[int(best_candidates(self.counts[None], fits)[0])]

    @property
    def counts(self) -> Array:
        """The observed table."""
        return self.alternative.counts

    @property
    def order(self) -> Order:
        """The stochastic order."""
        return self.alternative.order

    @property
    def graphs(self) -> tuple[Graph, ...]:
        """The comparisons of the shape, or of each peak that the data choose among."""
        return self.alternative.graphs

    @property
    def can_shuffle(self) -> bool:
        """Whether the counts are independent subjects, whose permutations are exact."""
        return self.sampling.is_independent and is_whole(self.counts)

    @property
    def ordering(self) -> str:
        """The alternative in words."""
        return ordering_in_words(self.alternative.order, self.direction, self.shape_words)

    @cached_property
    def null(self) -> Array:
        """The fit under homogeneity."""
        return null_fit(self.counts)

    @cached_property
    def expected(self) -> Array:
        """The null fit as independent counts, in the strata that have something to compare."""
        comparable = np.minimum(*(self.counts.any(axis=a).sum(axis=1) for a in (1, 2))) > 1
        return self.sampling.effective(self.null * comparable[:, None, None])

    @cached_property
    def unconstrained(self) -> Fit:
        """The model's fit without the order."""
        fitted, converged = self.alternative.unconstrained(self.counts[None])
        return Fit(fitted[0], converged[0])

    @cached_property
    def null_covariance(self) -> NullCovariance:
        """The covariance of the counts under homogeneity."""
        return self.sampling.moved_to(self.null)

    def law(
        self,
        geometry: Callable[[], Geometry],
        independent: Callable[[], NullLaw],
        bound: Callable[[], Mixture],
        whole: Callable[[], Geometry] | None = None,
        covariance: NullCovariance | None = None,
    ) -> NullLaw | None:
        """Return a statistic's law, by default under homogeneity, or None if it has no variance.

        With too many constraints it is an upper bound: `bound` under independence, and
        otherwise the law of the `whole` space.
        """
        if not self.alternative.dimension:
            return Mixture.chi2(0)
        covariance = covariance or self.null_covariance
        try:
            try:
                return covariance.law(geometry, independent, self.effort)
            except TooLargeError:
                whole = whole or partial(self.alternative.geometry, with_cones=False)
                return replace(covariance.law(whole, bound, BOUNDING), method=BOUND)
        except NoVarianceError:
            return None

    @cached_property
    def null_law(self) -> NullLaw | None:
        """The law of the homogeneity statistics."""
        if self.mirror_of is not None:  # a cone and its negative have one law
            return self.mirror_of.null_law
        alternative = self.alternative
        independent = partial(alternative.null_law, self.effort)
        return self.law(alternative.geometry, independent, lambda: alternative.bounds().upper)


def ordering_in_words(order: Order, direction: str, shape_words: str) -> str:
    """Name an order with its direction, and any shape but the monotone one."""
    return ": ".join(filter(None, [f"{direction} {order.title}", shape_words]))


def null_law_or_bound(alternative: Alternative, effort: Effort = FULL) -> NullLaw:
    """Return the null law under independence, or its upper bound if it has too many constraints."""
    try:
        return alternative.null_law(effort)
    except TooLargeError:
        return alternative.bounds().upper.as_bound()


def warn_if_fractional(counts: Array) -> None:
    """Warn a public function's caller if counts are not frequencies."""
    if not is_whole(counts):
        warn(FRACTIONAL, ValueWarning)
