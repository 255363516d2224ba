"""Files and DataFrames in, a validated and immutable Survey out."""
