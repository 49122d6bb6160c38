"""Every example runs, and ends in the conclusion that its numbers support."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"

# Figures from the papers, or else the finding that the conclusion rests on.
EXPECTED = {
    "quickstart": "8.5262 0.0188",
    "paper_loglinear": "0.9983 0.4501",
    "paper_two_sample": "Rank sum of the controls: 875",
    "paper_unified": "829.75 831.35 839.14",
    "paper_binomial": "H = 2.6363, p = 0.1653",
    "paper_sverdrup": "(p = 0.029)",
    "size_and_power": "T(0) 0.0760",
    "stratified": "Homogeneity is rejected",
    "stroke_trial": "1.12 (1.04 to 1.20)",
    "dose_response": "lowest effective dose is 100 mg/kg",
    "adverse_events": "Conclusion: nausea and rash rise",
    "plan_a_trial": "give power 0.8",
    "survey_pipeline": "direction selfLR",
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    output = capsys.readouterr().out
    assert EXPECTED[path.stem] in " ".join(output.split())
    assert output.split("\n\n")[-1].startswith("Conclusion: ")
