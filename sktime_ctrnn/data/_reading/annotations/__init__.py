"""Labels from a second file. Each format is one module that gives ``Spans``."""

from ._apply import annotation_files, labelled

__all__ = ["annotation_files", "labelled"]
