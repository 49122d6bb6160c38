"""What labels and column names usually mean. This words advice, and never shapes a table."""
