"""Draw the README's picture from its own example: ``python docs/readme/draw.py``."""

import re
from pathlib import Path

HERE = Path(__file__).parent

if __name__ == "__main__":
    readme = (HERE.parents[1] / "README.md").read_text("utf-8")
    scope = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], scope)
    scope["figure"].savefig(HERE / "ulcer.png", dpi=100)
