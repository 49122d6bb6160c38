"""Fixtures for the tests against statsmodels."""

import pytest
import statsmodels.formula


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request):
    """Set statsmodels' formula engine, and give the name of the one in force."""
    options = getattr(statsmodels.formula, "options", None)
    if options is None:  # statsmodels 0.14 has one engine
        yield "patsy"
        return
    before, options.formula_engine = options.formula_engine, request.param
    yield request.param
    options.formula_engine = before
