"""Labels from a second file. Each format has a function that gives ``Spans``."""

from ._apply import annotation_files, labelled
from ._side_files import is_hypnogram

__all__ = ["annotation_files", "is_hypnogram", "labelled"]
