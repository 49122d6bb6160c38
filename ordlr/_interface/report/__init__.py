"""What is shown to a reader: summaries and plots."""
