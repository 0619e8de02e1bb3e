"""Two ROOT files, compared object by object."""

from histgof.lazy import import_on_access

import_on_access(__name__)
