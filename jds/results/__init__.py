"""The Fit: summaries, abundance, prediction, checks, text, and saving and loading."""
