"""Ten times the bins or the batch: the time against the smaller call's, and the peak memory."""

from functools import partial

from benchmarks.speed.harness import Row, peak_memory
from benchmarks.speed.samples import draw, spectrum
from histgof import Binned, compare, gof

_MOST_TIME = 12  # m log m, from 100,000 to a million bins


def rows(setup):
    bins, batch = setup.size(100_000, 20), setup.size(10_000, 2)
    yield from _rows(setup, (1, bins), (1, 10 * bins))
    yield from _rows(setup, (batch, 20), (10 * batch, 20))


def _rows(setup, *shapes):
    smaller, larger = (_calls(*shape) for shape in shapes)
    less, more = (f"{count:,} × {bins:,} bins".removeprefix("1 × ") for count, bins in shapes)
    for name, call in larger.items():
        short, long = setup.best(smaller[name], call, least=2)
        yield Row(f"{name}, {more}", long, f"the same on {less}", short, _MOST_TIME)
        size = sum(array.nbytes for array in call.args)
        yield Row(f"{name}, {more}, peak memory", peak_memory(call), "the input", size, None, "B")


def _calls(count, bins):
    events = spectrum(bins)
    a, b = (draw(events, count, seed=seed) for seed in (1, 2))
    if count == 1:
        a, b = a[:, 0], b[:, 0]
    return {
        "default `gof`": partial(_gof, a, events, method="auto"),
        "`corr`": partial(_gof, a, events, method="corr"),
        "default `compare`": partial(_compare, a, b, method="auto"),
        "`compare` by `root`": partial(_compare, a, b, method="root"),
    }


def _gof(sums, p0, method):
    return gof(Binned(*sums), p0, method=method).pvalue


def _compare(a, b, method):
    return compare(Binned(*a), Binned(*b), method=method).pvalue
