"""The milder kind of doubt."""


class Remark(str):
    """A doubt that sound data raise too often for a warning, so only the summary has it."""
