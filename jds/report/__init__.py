"""A self-contained report.html, beside CSV tables."""
