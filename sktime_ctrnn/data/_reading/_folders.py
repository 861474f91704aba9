"""Finding the tables in a folder."""

from pathlib import Path

from ..._files import PathLike
from .._recordings import Report, add_note
from .formats import FORMATS


def table_files(source: PathLike, report: Report) -> list[Path]:
    """List a folder's tables, at any depth. Its .txt files count if it has no others."""
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {source}.")
    if not path.is_dir():
        return [path]
    # Hidden files, and the lock and resource files of Excel and macOS, are nobody's data.
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and not any(
            part.startswith((".", "~$", "__MACOSX")) for part in file.relative_to(path).parts
        )
    ]
    tables = [f for f in files if f.suffix.lower() in FORMATS] or [
        f for f in files if f.suffix.lower() == ".txt"
    ]
    if not tables:
        raise ValueError(f"The folder {source} holds no CSV, TSV or Parquet file.")
    if others := sorted(set(files) - set(tables)):
        add_note(report, f"left out {len(others)} file(s) of other types, such as {others[0].name}")
    return tables
