"""Tables whose axes are not what they seem: strata that come last, or before against after."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ordlr._common.types import Array
from ordlr._input.meanings.headers import name_two_occasions
from ordlr._input.tables.readings import CrosstabReading, FrameReading, Reading, Remark
from ordlr._math.tables import null_fit, ratio

_RARE_BALANCE = 200  # one table in so many has equal arms in every stratum by chance
# The z of a common odds ratio along the last axis that is worth a remark; that is worth a
# warning if the table shows nothing as it was read; and that is worth one in any case.
_SUGGESTIVE_Z, _CLEAR_Z, _OVERWHELMING_Z = 2.0, 2.5, 6.0
_VARYING_PVALUE = 0.05  # of Woolf's test, under which the odds ratio is not common
_NULL_PVALUE = 0.3  # over which the groups hardly differ


def strata_last(reading: CrosstabReading) -> Iterator[str]:
    """Doubt a (2, 2, K) array that makes more sense as K fourfold tables.

    The shape alone is no sign: it is also that of two groups in two strata.
    """
    array = reading.array
    counts = reading.table.counts
    if array is None or array.shape != counts.shape or array.shape[:-1] != (2, 2) or reading.stated:
        return
    sizes, arms = counts.sum(axis=2), counts.sum(axis=1)
    if (sizes[:, 0] == sizes[:, 1]).all() or (sizes[0] == sizes[1]).all():
        return  # balanced as it was read
    is_balanced = (arms[0] == arms[1]).all() and _odds_against_balance(arms[0]) > _RARE_BALANCE
    text = (
        f"table has shape {array.shape}, read as 2 strata with {array.shape[2]} responses. If "
        "its strata are last, as in statsmodels, pass np.moveaxis(table, -1, 0); if not, "
        "pass levels={'stratum': [0, 1]}"
    )
    # StratifiedTable makes floats of its counts.
    floats = array.dtype.kind == "f" and array.shape[2] > 2
    z = _common_association(counts) if floats else 0.0
    if is_balanced or z > (_CLEAR_Z if _is_null(counts) else _OVERWHELMING_Z):
        yield text
    elif z > _SUGGESTIVE_Z:
        yield Remark(text)


def _common_association(counts: Array) -> float:
    """Return |z| for the odds ratio along the last axis, or 0 if it varies (Woolf's test)."""
    corrected = counts + 0.5
    log_odds = np.diff(np.diff(np.log(corrected), axis=0), axis=1).ravel()
    weights = 1 / (1 / corrected).sum(axis=(0, 1))
    common = np.average(log_odds, weights=weights)
    if stats.chi2.sf(weights @ (log_odds - common) ** 2, log_odds.size - 1) <= _VARYING_PVALUE:
        return 0.0
    return float(abs(common) * np.sqrt(weights.sum()))


def _is_null(counts: Array) -> bool:
    """Tell whether the groups, as they were read, hardly differ."""
    expected = null_fit(counts)
    pearson = ratio((counts - expected) ** 2, expected).sum()
    return bool(stats.chi2.sf(pearson, 2 * (counts.shape[2] - 1)) > _NULL_PVALUE)


def _odds_against_balance(sizes: Array) -> float:
    """Return about how rarely two Poisson counts of each of these sizes would all be equal."""
    return float(np.prod(np.sqrt(4 * np.pi * sizes)))


def paired(reading: Reading) -> Iterator[str]:
    """Doubt two variables on one scale, if their names or their class say that they are paired."""
    table = reading.table
    rows, columns = table.group, table.response
    n_shared = len(set(rows.levels) & set(columns.levels))
    if 2 * n_shared <= min(len(rows.levels), len(columns.levels)):
        return
    is_square_table = isinstance(reading, CrosstabReading) and reading.is_square_table
    if not (is_square_table or name_two_occasions(rows.name, columns.name)):
        return
    arguments = "table"
    if isinstance(reading, FrameReading):
        count = "" if reading.counts is None else f", count={table.count_name!r}"
        arguments = f"data, {[rows.name, columns.name]!r}{count}"
    yield (
        f"This tests whether {rows.name} and {columns.name} are associated, and not whether the "
        f"responses changed. For that, use OrderedLoglinear.from_pairs({arguments})"
    )
