"""Progress bars leave no trace unless asked for. Each case needs an interpreter of its own."""

import subprocess
import sys
from pathlib import Path

import pandas as pd

import ordlr

TABLE = """
import ordlr
data = ordlr.datasets.load_ulcer()
ordlr.trend_table("~ operation", data, ["side_effects"], count="count", progress={})
"""
NOTEBOOK_WITHOUT_WIDGETS = """
import sys, types
import ordlr
kernel = types.SimpleNamespace(config={"IPKernelApp": {}})
sys.modules["IPython"] = types.SimpleNamespace(get_ipython=lambda: kernel)
sys.modules["ipykernel.zmqshell"] = types.ModuleType("zmqshell")
sys.modules["ipywidgets"] = None
"""


def stderr_of(script):
    root = Path(ordlr.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stderr


def test_without_progress_there_is_no_trace():
    checks = """
import multiprocessing, sys, threading
assert "tqdm.auto" not in sys.modules
assert multiprocessing.get_start_method(allow_none=True) is None
assert threading.active_count() == 1
"""
    stderr_of(TABLE.format(False) + checks)


def test_a_notebook_without_widgets_gets_a_bar_and_no_warning():
    printed = stderr_of(NOTEBOOK_WITHOUT_WIDGETS + TABLE.format(True))
    assert "1/1" in printed
    assert "IProgress" not in printed


def test_the_outcomes_may_come_from_a_generator():
    data = ordlr.datasets.load_ulcer().assign(any=lambda d: d["side_effects"] != "None")
    names = ["side_effects", "any"]
    found = ordlr.trend_table("~ operation", data, (name for name in names), count="count")
    pd.testing.assert_frame_equal(
        found, ordlr.trend_table("~ operation", data, names, count="count")
    )
