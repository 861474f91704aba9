"""All that opens what earlier releases stored."""

from ._old_paths import serve_old_paths

__all__ = ["serve_old_paths"]
