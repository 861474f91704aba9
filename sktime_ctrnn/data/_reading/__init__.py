"""Reading users' files."""

from ._cells import Parser, matches
from ._read import Reader, read_recordings
from ._window_files import WINDOW_FILES, read_windows

__all__ = ["WINDOW_FILES", "Parser", "Reader", "matches", "read_recordings", "read_windows"]
