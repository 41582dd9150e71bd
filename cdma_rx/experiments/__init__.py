"""Scenarios, Monte-Carlo sweeps, stored results and plots."""
