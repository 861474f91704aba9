"""Plain, versioned state for pickles, and all that opens what earlier releases stored.

It works on plain data, and imports only ``_checks``, so that every package can use it. The
classes that it hands to ``pickle`` are looked up by their paths when a pickle asks for them.
"""

from ._model_files import FORMAT_VERSION, NewerFormatError, check_format, has_checksum, migrated
from ._paths import PlainState, old_class, serve_old_paths
from ._pickling import (
    Records,
    Resumable,
    Storable,
    attributes,
    kind_of,
    pickled_class,
    rebuild,
    set_attributes,
)

__all__ = [
    "FORMAT_VERSION",
    "NewerFormatError",
    "PlainState",
    "Records",
    "Resumable",
    "Storable",
    "attributes",
    "check_format",
    "has_checksum",
    "kind_of",
    "migrated",
    "old_class",
    "pickled_class",
    "rebuild",
    "serve_old_paths",
    "set_attributes",
]
