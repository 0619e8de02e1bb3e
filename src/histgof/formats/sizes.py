"""Former home of this name, until every importer has moved."""

from histgof.formats.root.sizes import check_record_size

__all__ = ["check_record_size"]
