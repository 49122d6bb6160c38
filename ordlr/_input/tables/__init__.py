"""The labelled table that all input becomes, and the columns, levels and counts behind it."""
