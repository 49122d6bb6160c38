"""A labelled table with its fit, and the frames that the results and the report are made from."""
