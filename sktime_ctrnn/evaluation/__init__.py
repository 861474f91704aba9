"""Comparing models honestly, and plots."""

from ._timeline import plot_states, plot_timeline

__all__ = ["plot_states", "plot_timeline"]
