"""Frames that invite a wrong reading are read rightly, or get a remedy that works."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ordlr
from tests.input.remedies import keywords, refused

CSV = "dose,y\n" + "".join(f"{k % 3},{k % 2}\n" for k in range(30))
LESIONS = pd.DataFrame(
    {"dose": np.repeat([0, 1, 2], 10), "sev": [""] * 10 + ["", "MILD"] * 5 + ["MILD", "MARKED"] * 5}
)


def only_warning(function, *arguments, **options):
    with pytest.warns(ordlr.InputWarning) as record:
        function(*arguments, **options)
    (warning,) = record
    return str(warning.message)


def pasted(message, name):
    """Return the last keyword argument of this name that a message suggests."""
    return {name: eval(re.findall(rf"{name}=('.*?'|\[.*?\]|\w+)", message)[-1])}


def convert(message, data):
    exec(message[message.index("data[") :], {"data": data, "pd": pd})


def test_a_blank_that_is_listed_is_a_level():
    message = refused(ordlr.trend, "sev ~ dose", LESIONS, levels={"sev": ["MILD", "MARKED"]})
    found = ordlr.trend("sev ~ dose", LESIONS, **keywords(message))
    assert_array_equal(found.observed, [[10, 0, 0], [5, 5, 0], [0, 5, 5]])


def test_a_drop_that_empties_a_group_warns():
    options = {"levels": {"sev": ["MILD", "MARKED"]}, "missing": "drop"}
    message = only_warning(ordlr.trend, "sev ~ dose", LESIONS, **options)
    assert "every row whose dose is 0" in message
    assert ordlr.trend("sev ~ dose", LESIONS, **options, **keywords(message)).nobs == 15


def test_a_stray_cell_among_numbers_is_named():
    data = pd.read_csv(io.StringIO(CSV + "#DIV/0!,1\n"))
    message = refused(ordlr.trend, "y ~ dose", data)
    assert "because of '#DIV/0!'" in message
    convert(message, data)
    assert ordlr.trend("y ~ dose", data, missing="drop").nobs == 30


@pytest.mark.parametrize(
    ("text", "keyword"),
    [
        (CSV.replace(",", ";"), "sep"),
        (CSV.replace(",", "\t"), "sep"),
        (f"Study 12,\n{CSV}", "skiprows"),
        (f"Study 12\n{CSV}", "skiprows"),
    ],
)
def test_a_file_that_was_misread_gets_the_argument_that_reads_it(text, keyword):
    message = refused(ordlr.trend, "y ~ dose", pd.read_csv(io.StringIO(text)))
    data = pd.read_csv(io.StringIO(text), **pasted(message, keyword))
    assert ordlr.trend("y ~ dose", data).nobs == 30


def test_ages_as_text_are_doubted():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers([0, 0, 20], [3, 2, 80], (600, 3)), columns=["y", "g", "age"])
    text = data.astype({"age": str})
    convert(only_warning(ordlr.trend, "y ~ g + age", text), text)
    assert_allclose(*(ordlr.trend("y ~ g + age", own).observed for own in (text, data)))


def scored(labels):
    data = pd.DataFrame({"dose": labels, "events": [2, 3, 4, 9], "n": 20})
    return ordlr.trend("events ~ dose", data, trials="n", levels={"dose": labels})


def test_numerals_are_their_own_scores():
    doses = np.repeat([0, 10, 30, 100], 20)
    events = (np.arange(20) < np.array([2, 3, 4, 9])[:, None]).ravel()
    # Mantel's z is the correlation times the root of n - 1.
    expected = stats.norm.sf(np.corrcoef(doses, events)[0, 1] * np.sqrt(79))
    assert_allclose(scored(["0", "10", "30", "100"]).test_scores().pvalue, expected)
    with_units = scored(["0 mg", "10 mg", "30 mg", "100 mg"])
    remedy = pasted(only_warning(with_units.test_scores), "group_scores")
    assert_allclose(with_units.test_scores(**remedy).pvalue, expected)


def test_sampling_units_numbered_within_strata_are_doubted():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 3, (600, 2)), columns=["x", "y"])
    data = data.assign(stratum=data.index // 40, psu=data.index // 20 % 2 + 1)
    message = only_warning(ordlr.trend, "y ~ x", data, strata="stratum", cluster="psu")
    found = ordlr.trend("y ~ x", data, cluster="psu", **pasted(message, "design_strata"))
    assert "30 clusters" in str(found.summary())


def test_a_list_of_columns_states_the_order_of_the_grades():
    grades = ["mrs01", "mrs2", "mrs35", "mrs6"]
    data = pd.DataFrame([[20, 10, 30, 12], [30, 12, 20, 9]], columns=grades).assign(arm=[0, 1])
    assert ordlr.trend("~ arm", data, count=grades).observed.columns.tolist() == grades


def test_a_table_of_outcomes_that_all_have_gaps_warns_once():
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (90, 4)), columns=list("xabc"))
    data = data.mask(np.eye(90, 4, k=1, dtype=bool))
    message = only_warning(ordlr.trend_table, "~ x", data, list("abc"))
    found = ordlr.trend_table("~ x", data, list("abc"), **pasted(message, "missing"))
    assert found["nobs"].tolist() == [89] * 3


@pytest.mark.parametrize("two_sided", [False, True])
def test_advice_on_a_keyword_keeps_its_meaning(two_sided):
    results = ordlr.OrderedLoglinear.from_table([[5, 3], [2, 8]]).fit()
    with pytest.raises(TypeError) as error:
        results.contrasts(two_sided=two_sided)
    assert pasted(str(error.value), "one_sided") == {"one_sided": not two_sided}


def test_a_plan_takes_its_scores_from_the_frames_index():
    rates = np.array([0.10, 0.13, 0.16, 0.19, 0.22])
    frame = pd.DataFrame({"no": 1 - rates, "yes": rates}, index=[0, 1, 2, 4, 8])
    # StatXact gives 108 a group.
    assert_allclose(ordlr.sample_size(frame, statistic="scores").nobs, 108, rtol=0.03)
