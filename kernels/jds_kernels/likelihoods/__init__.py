"""Observation models, each with its log density and its simulator."""
