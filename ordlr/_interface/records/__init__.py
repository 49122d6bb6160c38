"""The objects that tests, contrasts and plans return."""
