"""Headings, tables and figures, as text, HTML, LaTeX and CSV."""
