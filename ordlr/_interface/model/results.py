"""The results class, which labels what the array layers compute."""

from typing import Any

import pandas as pd

from ordlr._common.cautions import ApproximationWarning, warn
from ordlr._common.checks import check_level
from ordlr._input.tables.table import require_few_cells
from ordlr._interface.keywords import with_advising_methods
from ordlr._interface.model.band_frame import band_frame
from ordlr._interface.model.effect_members import EffectMembers
from ordlr._interface.model.result_frames import odds_ratio_frame
from ordlr._interface.report import plots
from ordlr._interface.report.headline import headline_frame
from ordlr._interface.report.rendering import Report
from ordlr._interface.report.sections import write_report
from ordlr._interface.report.shift_plot import plot_shift
from ordlr._interface.report.trend_plot import MOST_TICKS, plot_trend
from ordlr._math.tables import is_whole, row_shares


@with_advising_methods
class OrderedLoglinearResults(EffectMembers):
    """An ordered fit with its tests, contrasts and report, from `OrderedLoglinear.fit`.

    This is a statsmodels ``LikelihoodModelResults``. Its `params`, `bse` and Wald tests
    come from the inverse information and ignore the order constraints; the tests
    named ``test_*`` allow for them. Under clusters or weights every member honours the
    design, or says that it cannot.
    """

    @property
    def observed(self) -> pd.DataFrame:
        """The counts, weighted or standardised if need be: groups (under strata) by responses."""
        frame = self._spec.table.frame(self._counts)
        return frame.round().astype("int64") if is_whole(self._counts) else frame

    @property
    def fitted(self) -> pd.DataFrame:
        """The expected counts under the order."""
        return self._spec.table.frame(self._means)

    @property
    def fitted_null(self) -> pd.DataFrame:
        """The expected counts under homogeneity."""
        return self._spec.table.frame(self._spec.restore(self._fit.null))

    @property
    def probabilities(self) -> pd.DataFrame:
        """P(response given group) under the order; NaN for an empty group."""
        return self._spec.table.frame(row_shares(self._means, empty=float("nan")))

    def odds_ratios(self) -> pd.DataFrame:
        """Return the odds ratios that the order keeps at 1 or above.

        They are local, continuation or cumulative odds ratios, for the likelihood ratio,
        the two hazard and the stochastic orders. Each compares non-empty groups that are
        neighbours in the shape, with the group expected to be higher first, so they are
        turned round for a decreasing order.

        Returns
        -------
        DataFrame
            Columns `observed`, `fitted` and `active` (the fitted ratio is 1). A ratio
            of 0 to 0 is NaN.
        """
        require_few_cells(self._spec.table, "odds_ratios()")
        self._warn_if_biased()
        return odds_ratio_frame(self._spec, self._fit)

    def summary(self, alpha: float = 0.05) -> Report:
        """Write the report: its findings first, then the data, tests and contrasts.

        Parameters
        ----------
        alpha : float
            The level of its conclusions and intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or use ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return write_report(self._analysis, check_level("alpha", alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the report's headline figures as one row, to stack with ``pd.concat``.

        Parameters
        ----------
        alpha : float
            The level of the intervals, and of the verdict on the order.

        Returns
        -------
        DataFrame
            Indexed by the response's name. After `nobs` come the trend test's `statistic`,
            one-sided `pvalue`, `pvalue_two_sided`, `pvalue_se` and `method`; the overall
            `superiority` and `win_odds`, each with its `_lower` and `_upper`; the order's
            `fit_pvalue` and `fit_verdict`; a `note`; and the test across strata,
            `pooled_pvalue` and `pooled_two_sided_pvalue`, which are NaN without strata.
        """
        return headline_frame(self._analysis, check_level("alpha", alpha))

    def __repr__(self) -> str:
        spec = self._spec
        return (
            f"<OrderedLoglinearResults: {spec.model_matrix.formula}, {self._fit.ordering}, "
            f"n = {self.nobs:,.10g}; see summary()>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot_trend(self, ax: Any = None) -> Any:
        """Draw P(response above each cut) against the group: observed, fitted and the band.

        A dashed line marks the highest group at which the summary's step-down finds no effect,
        if the order fits.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default. Strata stand side by side.

        Returns
        -------
        matplotlib.figure.Figure
        """
        plotted = self._analysis.plotted
        bands = band_frame(plotted.spec, plotted.fit, 0.05)
        warn(bands.attrs["note"], ApproximationWarning)
        return plot_trend(plotted.spec, bands, self._analysis.no_effect_group(0.05, MOST_TICKS), ax)

    def plot_shift(self, ax: Any = None) -> Any:
        """Draw one stacked bar for each group, over all strata, with its n and percentages.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_shift(self._analysis.plotted.spec.table, ax)

    def plot_fit(self, ax: Any = None) -> Any:
        """Draw each group's observed distribution beside its fitted one.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        plotted = self._analysis.plotted
        return plots.plot_fit(plotted.spec, plotted.spec.restore(plotted.fit.fitted), ax)

    def plot_divergence(self, ax: Any = None) -> Any:
        """Draw the p-values of T and S against lambda.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_divergence(self.divergence_tests(plots.LAMBDA_GRID), ax)
