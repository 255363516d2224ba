"""Before a fit: a config guessed from a file, and an account of what a config was taken to mean."""
