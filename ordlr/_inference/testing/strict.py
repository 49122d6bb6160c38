"""Evidence for the order: every inequality is strict (Dardanoni and Forcina 1998, 4.6).

The p-value is the largest of the constraints' own, so it holds its size if each of them
does. A z on the scale of probabilities does not when its 2 by 2 table is small or skewed,
and there Fisher's exact test has the last word.
"""

from dataclasses import replace

import numpy as np

from ordlr._common.types import Array
from ordlr._inference import thresholds
from ordlr._inference.fitted_table import FittedTable
from ordlr._inference.outcome import Heading, Outcome
from ordlr._inference.testing import reliability
from ordlr._inference.testing.driver import Tables, Test
from ordlr._inference.testing.linear import z_law
from ordlr._math.laws.hypergeometric import conditional_law
from ordlr._math.tables import null_fit, ratio, row_totals
from ordlr._math.ties import rounded_probability, tied


class StrictOrder(Test):
    """The test that every inequality is strict, by the smallest z."""

    methods = ("asymptotic",)

    def heading(self, data: Tables) -> Heading:
        return (
            f"Test of strict order, smallest z of a {data.order.strict_scale}",
            f"some inequality of the {data.ordering} fails or is an equality",
            "every inequality is strict",
        )

    def large_sample(self, fit: FittedTable) -> Outcome:
        alternative, *others = fit.alternative.candidates
        if others:
            raise ValueError(
                "test_strict_order has no meaning when the peak is estimated, since the "
                "inequalities then depend on the data. Give peak=, or use test_trend()."
            )
        heading = self.heading(fit)
        terms = alternative.strict_terms()
        defined = np.isfinite(terms.estimates + terms.variances)
        if defined.all():
            variances = fit.sampling.variances(terms.influence, terms.variances)
            each = ratio(terms.estimates, np.sqrt(variances), np.nan)
        if not defined.all() or np.isnan(each).any():
            reason = "Empty cells leave a constraint with no finite estimate or standard error."
            return Outcome(heading, np.nan, np.nan, law=z_law(np.inf), note=reason)
        factor = 1.0
        df = fit.sampling.df
        if np.isfinite(df):
            weakest = tied(each, unit=1).argmin()
            factor, df = fit.sampling.interval_terms(terms.influence()[weakest], fit.counts)
        law = z_law(df)
        z = float(each.min())
        outcome = Outcome(heading, z, float(law.sf(z / np.sqrt(factor))), law=law)
        outcome = outcome.noting(reliability.small_counts_note(fit))
        if reliability.biases_association(fit):
            return outcome.noting(caution=reliability.BIASED_ASSOCIATION)
        if terms.tables is not None and z > 0:
            # A design's counts stand for as many independent ones as give the same variance.
            tables = terms.tables * np.minimum(terms.variances / variances, 1.0)[:, None, None]
            exact = max(
                (conditional_law(table[None]).tails()[0] for table in tables[_is_delicate(tables)]),
                default=0.0,
            )
            if exact > outcome.pvalue:
                note = (
                    "The p-value is Fisher's, for a constraint whose counts are too few or too "
                    "skewed for its z."
                )
                return replace(
                    outcome,
                    pvalue=float(rounded_probability(exact)),
                    law=None,
                    method="exact",
                    note=note,
                )
        return outcome


def _is_delicate(tables: Array) -> Array:
    sizes = row_totals(tables)[:, :, 0]
    rate = tables[:, :, 1].sum(axis=1) / sizes.sum(axis=1)
    imbalance = np.diff(sizes**-2.0, axis=1)[:, 0] / (1 / sizes).sum(axis=1) ** 1.5
    skewness = (1 - 2 * rate) / np.sqrt(rate * (1 - rate)) * imbalance
    return np.asarray(
        (np.abs(skewness) > thresholds.SKEWED_DIFFERENCE)
        | (null_fit(tables).min(axis=(1, 2)) < thresholds.SMALL_FOR_A_DIFFERENCE)
    )
