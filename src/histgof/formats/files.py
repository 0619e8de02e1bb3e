"""Former home of these names, until every importer has moved."""

from histgof._util.faults import cause, own_fault
from histgof._util.new_files import check_destination, new_file
from histgof._util.paths import PathLike, local_path
from histgof.formats.root.keys import is_directory, newest_keys, open_root, read_object, truncation

__all__ = [
    "PathLike",
    "cause",
    "check_destination",
    "is_directory",
    "local_path",
    "new_file",
    "newest_keys",
    "open_root",
    "own_fault",
    "read_object",
    "truncation",
]
