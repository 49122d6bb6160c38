"""How large the effect is, and the group from which it starts."""
