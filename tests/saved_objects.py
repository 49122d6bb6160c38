"""One of everything that can be saved, and the maker of each format's test file.

Run ``python -m tests.saved_objects`` once after raising the format version. The files
of released versions are never rewritten.
"""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import ordlr
from ordlr._interface.saving import FORMAT
from tests.support import SPARSE, ULCER, fit_dataset, fit_table, long_frame

DATA = Path(__file__).parent / "data"


def since_format_1():
    def centred(values):  # a local function, which pickle could not store
        return values - 1

    data = long_frame([ULCER[::-1], SPARSE[::-1]])
    data["age"] = pd.cut(data["x"], [-1, 0, 1, 2, 3])
    data["day"] = pd.to_datetime(data["s"], unit="D", utc=True)
    smaller = ordlr.OrderedLoglinear.from_formula(
        "count ~ day * age + day * C(y) + centred(x):y",
        data,
        group="age",
        response="y",
        direction="decreasing",
    )
    ulcer = fit_dataset("ulcer")
    rows = ordlr.datasets.load_ulcer()
    return {
        "ulcer": ulcer,
        "sparse": fit_table(SPARSE, "stochastic"),
        "smaller": smaller.fit(),
        "model": ulcer.model,
        "test": ulcer.test_homogeneity(),
        "ranks": ulcer.test_ranks(),
        "law": ulcer.null_distribution,
        "summary": ulcer.summary(),
        "contrasts": ulcer.contrasts({"own": lambda p: p[0, 0] - p[3, 0]}),
        "scheffe": ordlr.delta_contrasts([1, 2], np.eye(2), [[1, -1]], df=1, df_resid=9),
        "power": ordlr.power([[0.45, 0.55], [0.35, 0.65]], [40, 20], lambda_=0),
        "classifier": ordlr.OrderedLoglinearClassifier(smoothing=0).fit(
            rows[["operation"]], rows["side_effects"], rows["count"]
        ),
    }


def since_format_2():
    row = np.arange(960)
    people = pd.DataFrame({"x": row // 320, "unit": row // 8, "region": row // 8 % 3})
    people["y"] = (row**2 % 7 + people["unit"] % 5 + people["x"]) // 5
    people["w"] = 1 + row % 11

    def fit(data, **options):
        return ordlr.OrderedLoglinear.from_formula("~ C(x) * C(y)", data, **options).fit()

    survey = fit(people, cluster="unit", weights="w", design_strata="region")
    ulcer, peak = fit_dataset("ulcer"), fit_table(ULCER, shape="umbrella")
    adjusted = ordlr.fit_inequalities(smf.ols("y ~ C(x) + w", people).fit(), {"C(x)": "increasing"})
    classes = pd.Series(["low", "low", "high", "high"], dtype="string")
    return {
        "survey": survey,
        "survey_test": survey.test_homogeneity(),
        "litters": fit(people[people["unit"] % 10 < 1], cluster="unit"),
        "control": fit_table(ULCER, "reversed_hazard", shape="control"),
        "peak": peak,
        "peak_test": peak.test_homogeneity(),
        "trend": fit_table(SPARSE).test_trend(),
        "steps": ulcer.step_down(),
        "max_t": ulcer.contrasts("control", method="max_t"),
        "adjusted": adjusted,
        "summary2": ulcer.summary2(),
        "table": ulcer.summary().tables[0],
        "named_classes": ordlr.OrderedLoglinearClassifier(class_order=classes.unique()).fit(
            np.c_[:4], classes
        ),
    }


def since_format_3():
    row = np.arange(600)
    people = pd.DataFrame({"x": row % 3, "age": row * 7 % 50, "unit": row // 5})
    people["y"] = (row**2 % 7 + people["age"] // 10 + people["x"]) // 4
    poisson = smf.poisson("y ~ C(x) + age", people).fit(disp=False)
    with warnings.catch_warnings(action="ignore", category=ordlr.ApproximationWarning):
        dip = fit_table([[20, 20], [38, 2], [19, 21]]).step_down()
    return {
        "standardised": ordlr.trend("y ~ x + age", people, cluster="unit"),
        "paired": ordlr.OrderedLoglinear.from_pairs([[20, 12], [3, 15]]).fit(),
        "likelihood": ordlr.fit_inequalities(poisson, {"C(x)": "decreasing"}, method="likelihood"),
        "joint": ordlr.MonotoneOrdinalClassifier().fit(people[["x", "age"]], people["y"]),
        "two_sided": fit_table(ULCER[::-1]).test_ranks(two_sided=True),
        "dip": dip,
        "plan": ordlr.power([[0.7, 0.3], [0.3, 0.7]], 20, statistic="ranks"),
    }


def since_format_4():
    row = np.arange(300)
    people = pd.DataFrame({"x": row % 3, "pain": (row**2 % 7 + row % 3) // 2})
    derived = ordlr.trend("I(pain > limit) ~ x", people, eval_env={"limit": 1})
    litters = ordlr.trend("pain ~ x + age", people.assign(c=row % 60, age=row % 11), cluster="c")
    return {"derived": derived, "adjusted_litters": litters, "study_report": litters.report()}


MAKERS = {1: since_format_1, 2: since_format_2, 3: since_format_3, 4: since_format_4}


def make_objects():
    return {name: value for make in MAKERS.values() for name, value in make().items()}


if __name__ == "__main__":
    with (DATA / f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump(make_objects(), file, protocol=4)
