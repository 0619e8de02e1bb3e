"""Results for people: text, notebook HTML and plots."""

from histgof.lazy import import_on_access

import_on_access(__name__)
