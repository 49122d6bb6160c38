"""Whatever an object was given or has found is saved, and the file format says so."""

import inspect
import io
import pickle
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import ordlr
from ordlr._interface.saving import FORMAT
from tests.saved_objects import DATA, make_objects

MODEL = ordlr.OrderedLoglinear
# What statsmodels' classes keep follows from the rest, and tests/test_saving.py compares it.
DERIVED = {"data", "_sections", "tables", "_data_attr", "_init_keys", "_max_steps", "_solve"}
DERIVED |= {"parsed", "functions"}  # a formula is parsed again, and functions are looked up


def state(value):
    """Return all that an object holds, as plain data, without what it only caches."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return state(value.to_numpy()), [list(axis) for axis in value.axes]
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.api.extensions.ExtensionArray):
        return state(np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return [state(item) for item in value]
    if isinstance(value, dict):
        return {key: state(item) for key, item in value.items()}
    if isinstance(value, float):
        return repr(value)  # so that NaN equals itself
    if not type(value).__module__.startswith("ordlr."):
        return value if isinstance(value, str | int | set | None) else type(value).__name__
    return {
        name: state(item)
        for name, item in vars(value).items()
        if name not in DERIVED
        and not isinstance(inspect.getattr_static(type(value), name, None), cached_property)
    }


def assert_saved_whole(value):
    assert state(pickle.loads(pickle.dumps(value))) == state(value)


def people():
    row = np.arange(720)
    data = pd.DataFrame({"x": row // 180, "unit": row // 6, "region": row // 6 % 2})
    data["age"] = row * 7 % 50
    data["y"] = (row**2 % 7 + data["age"] // 10 + data["x"]) // 4
    return data.assign(w=1 + row % 5 / 2)


SHARED = {
    "direction": "decreasing",
    "shape": "umbrella",
    "peak": 1,
    "levels": {"group": [0, 2, 1]},
    "exclude": {"group": [3]},
}
# Every argument of each constructor, at a value other than its default.
ARGUMENTS = {
    "from_formula": SHARED
    | {
        "formula": "~ C(y) * C(x)",
        "data": people(),
        "subset": people()["age"] > 2,
        "group": "x",
        "response": "y",
        "order": "stochastic",
        "levels": {"x": [0, 2, 1]},
        "exclude": {"x": [3]},
        "cluster": "unit",
        "weights": "w",
        "design_strata": "region",
        "adjust": "age",
        "missing": "drop",
        "eval_env": -1,
    },
    "from_table": SHARED | {"table": [[9, 4], [7, 8], [3, 9], [1, 1]], "order": "hazard_rate"},
    "from_proportions": SHARED | {"count": [4, 8, 9, 1], "nobs": 20},
    "from_pairs": {
        "data": pd.DataFrame({"a": [0, 0, 1, 1, 9], "b": [0, 1, 0, 1, 0], "n": [9, 7, 2, 8, 1]}),
        "columns": ["a", "b"],
        "count": "n",
        "levels": [1, 0],
        "exclude": [9],
        "order": "stochastic",
        "direction": "decreasing",
        "missing": "drop",
    },
}


def test_every_constructor_is_listed():
    assert set(ARGUMENTS) == {name for name in vars(MODEL) if name.startswith("from_")}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_every_argument_of_a_constructor_survives_saving(name):
    constructor, arguments = getattr(MODEL, name), ARGUMENTS[name]
    assert set(arguments) == set(inspect.signature(constructor).parameters)
    assert_saved_whole(constructor(**arguments).fit(use_t=True))


def test_every_attribute_of_every_kind_is_saved():
    for value in make_objects().values():
        assert_saved_whole(value)


def test_an_attribute_that_saving_drops_is_noticed():
    model = MODEL.from_table([[9, 4], [7, 8]])
    model._offset = 1.0
    with pytest.raises(AssertionError):
        assert_saved_whole(model)


def fields_by_kind(saved):
    """Return the names of the fields that a file gives each kind of record."""
    found = {}

    def visit(data):
        if isinstance(data, list | tuple):
            for item in data:
                visit(item)
        elif isinstance(data, dict):
            if data["kind"] != "dict":
                found.setdefault(data["kind"], set()).update(data["fields"])
            visit(list(data["fields"].values()))

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            return lambda version, data: visit(data)

    Reader(io.BytesIO(saved)).load()
    return found


def test_a_new_field_needs_a_new_format():
    released = fields_by_kind((DATA / f"format_{FORMAT}.pickle").read_bytes())
    current = fields_by_kind(pickle.dumps(make_objects()))
    shared = released.keys() & current.keys()  # pandas' versions differ in their containers
    assert {"model", "results", "table", "dependent", "test"} <= shared
    assert {kind: current[kind] for kind in shared} == {kind: released[kind] for kind in shared}
