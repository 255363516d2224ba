"""A Target in, draws or an optimum out."""
