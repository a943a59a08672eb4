"""Choosing the Pareto set among a finite list of designs."""
