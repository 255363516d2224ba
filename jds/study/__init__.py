"""Simulation, and fitting in batches: studies, and one model on many surveys."""
