"""The arguments that statsmodels users pass to fit work, or say why not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support import LINEAR, ULCER, fit_formula

RESULTS = fit_formula(LINEAR, ULCER)


@pytest.mark.parametrize(
    "options",
    [
        {"start_params": np.full(7, 50.0), "method": "bfgs", "gtol": 1e-3},
        {"method": "IRLS", "tol": 1e-2, "cov_type": "nonrobust", "scale": None},
        {"full_output": 1, "disp": 0, "callback": None, "retall": False, "fargs": ()},
    ],
)
def test_steering_an_optimiser_changes_nothing(options):
    assert_array_equal(RESULTS.model.fit(**options).params, RESULTS.params)


def test_use_t_reaches_the_results():
    assert RESULTS.model.fit(RESULTS.params, "newton", use_t=True).use_t
    assert not RESULTS.use_t


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"start_params": [0, 0]}, ValueError, r"shape \(7,\); got \(2,\)"),
        ({"method": "exact"}, ValueError, "'newton'.*got 'exact'"),
        ({"cov_type": "HC0"}, ValueError, "cov_type='HC0'.*cluster= and weights="),
        ({"scale": "X2"}, ValueError, "follows from the design"),
        ({"callback": print}, ValueError, "no iterates"),
        ({"order": "stochastic"}, TypeError, "from_formula"),
    ],
)
def test_what_cannot_be_honoured_says_why(options, error, message):
    with pytest.raises(error, match=message):
        RESULTS.model.fit(**options)
