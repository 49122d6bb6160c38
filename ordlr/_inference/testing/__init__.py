"""Whether there is a trend, and whether the order fits."""
