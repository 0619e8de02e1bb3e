"""The tests, as pure functions of arrays."""

from histgof.lazy import import_on_access

import_on_access(__name__)
