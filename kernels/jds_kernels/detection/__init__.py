"""Detection functions and their integrals."""
