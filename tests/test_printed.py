"""The comparison that the tests of the manual and the notebooks rely on."""

import pytest
from printed import same_but_for_rounding


@pytest.mark.parametrize(
    ("other", "same"),
    [
        ("p = 0.250 in 12 bins, 1.50e-07", True),
        ("p = 0.251 in  12 bins, 1.49e-07", True),
        ("p = 0.252 in 12 bins, 1.50e-07", False),
        ("p = 0.3 in 12 bins, 1.50e-07", False),
        ("p = 0.250 in 13 bins, 1.50e-07", False),
        ("p = 0.250 in 12 rows, 1.50e-07", False),
        ("p = 0.250 in 12 bins, 1.50e-08", False),
        ("p = 0.250 in 12 bins", False),
    ],
)
def test_only_the_last_digit_may_differ(other, same):
    assert same_but_for_rounding("p = 0.250 in 12 bins, 1.50e-07", other) is same
