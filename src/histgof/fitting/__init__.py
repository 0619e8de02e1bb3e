"""Fit curves to histograms and efficiencies. iminuit is imported only when a fit is made."""

from histgof.lazy import import_on_access

import_on_access(__name__)
