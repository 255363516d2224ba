"""Optimisers and Markov kernels that take any Target."""
