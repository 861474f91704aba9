"""Sizes past any real use, refused before they are allocated."""

MAX_UNITS = 16_384
MAX_LAYERS = 64
