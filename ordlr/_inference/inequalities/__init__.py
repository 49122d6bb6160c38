"""Linear inequalities on the parameters of another model."""
