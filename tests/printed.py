"""Compare printed text, whose last digits may differ between processors."""

import doctest
import re
from decimal import Decimal

_NUMBER = re.compile(r"([-+]?\d+\.\d+(?:e[-+]?\d+)?|\d+e[-+]?\d+)")


def same_but_for_rounding(first, second):
    """Whether the words and whole numbers are the same, and other numbers to their last digit."""
    ours, theirs = _NUMBER.split(first), _NUMBER.split(second)
    if [x.split() for x in ours[::2]] != [x.split() for x in theirs[::2]]:
        return False
    pairs = zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True)
    return all(abs(x - y) <= max(min(map(_last_digit, (x, y))), abs(x) / 10**9) for x, y in pairs)


def _last_digit(number):
    return Decimal(1).scaleb(number.as_tuple().exponent)


class _Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        return super().check_output(want, got, optionflags) or same_but_for_rounding(want, got)


def failed_examples(test):
    """Run a doctest, and count the examples whose output differs by more than rounding."""
    return doctest.DocTestRunner(_Checker()).run(test).failed
