"""A comparison of two files, for the terminal and for the browser."""

from histgof.lazy import import_on_access

import_on_access(__name__)
