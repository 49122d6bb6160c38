"""Tables that arrive as tables: arrays, wide frames, proportions and pairs."""
