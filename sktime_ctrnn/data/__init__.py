"""Readers, public data sets, windows, features and splits. Nothing here imports torch."""
