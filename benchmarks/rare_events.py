"""Draw true histograms that fluctuate far more often than they should, each with its weight.

A 5σ fluctuation happens once in 3.5 million histograms. So the events are drawn with their rates
tilted towards the ways in which it can happen: many bins that are each off, one range of bins, or
a slope. Each histogram then counts by its true probability over its probability under all the
tilts together. That is unbiased for any test, even one that rejects for another reason.
"""

import numpy as np
from scipy import special

_SUM_SIGMAS = np.array([-5.2, -3.8, 3.8, 5.2])  # by which one window or slope is shifted
_BIN_SIGMAS = np.arange(-6, 6.1, 1.5)  # the shifts from which each group of bins picks its own
_CHI2_LEVELS = 1e-3, 1e-5, 1e-7
_GROUP_EVENTS = 0, 4, 12
_SHARES = 0.1, 0.45, 0.45  # of no tilt, of one sum, and of all bins
_MOST_TILT = 12.0  # a rate is multiplied by at most exp of this


class RareEvents:
    """Poisson counts with these `means`, as (bins, kinds of event).

    `steps` is what one event of each kind adds to the difference in its bin, in effective events.
    """

    def __init__(self, means, steps, *, fits_total):
        self.means, self.steps = means, steps
        self.events = (means * steps**2).sum(1)
        levers = _levers(self.events, fits_total)
        self.sums = np.concatenate([self._tilts(levers, z) for z in _SUM_SIGMAS])
        self.scatters = [x for needed in _GROUP_EVENTS for x in self._scatters(needed)]

    def draw(self, count, rng):
        """The counts, as (histograms, bins, kinds), and the weight of each histogram."""
        tilts, kind = np.zeros((count, len(self.means))), rng.choice(3, count, p=_SHARES)
        tilts[kind == 1] = rng.choice(self.sums, np.sum(kind == 1))
        scatter = np.where(kind == 2, rng.integers(len(self.scatters), size=count), -1)
        for number, (members, options, chances) in enumerate(self.scatters):
            picks = rng.choice(len(chances), (np.sum(scatter == number), len(members)), p=chances)
            tilts[scatter == number] = np.take_along_axis(options, picks, 0) @ members
        counts = rng.poisson(self.means * np.exp(tilts[..., None] * self.steps))
        return counts, np.exp(-self._log_ratio((counts * self.steps).sum(-1)))

    def _log_ratio(self, totals):
        """The log of each histogram's probability as it was drawn, over its true one."""
        sums = totals @ self.sums.T - self._growth(self.sums).sum(1)
        scatters = []
        for members, options, chances in self.scatters:
            each = (totals @ members.T)[:, None] * options
            each -= self._growth(options @ members) @ members.T
            scatters.append(special.logsumexp(each + np.log(chances)[:, None], 1).sum(1))
        logs = [0 * totals[:, 0], _log_mean(sums), _log_mean(np.transpose(scatters))]
        return special.logsumexp(np.transpose(logs) + np.log(_SHARES), 1)

    def _growth(self, tilts):
        """How many more events each bin expects under these tilts."""
        return (self.means * np.expm1(tilts[..., None] * self.steps)).sum(-1)

    def _tilts(self, levers, sigmas):
        """The multiple of each lever that has this likelihood ratio, as far as one can."""
        low, high = np.zeros((len(levers), 1)), _MOST_TILT / np.abs(self.steps).max(1)
        high = (high / np.maximum(np.abs(levers), 1e-9)).min(1, keepdims=True)
        for _ in range(16):
            middle = (low + high) / 2
            x = (np.sign(sigmas) * middle * levers)[..., None] * self.steps
            deviance = 2 * (self.means * ((x - 1) * np.exp(x) + 1)).sum((1, 2))[:, None]
            low, high = np.where(deviance < sigmas**2, [middle, high], [low, middle])
        return np.sign(sigmas) * low * levers

    def _scatters(self, needed):
        """Groups of `needed` events, their tilts, and chances that put the χ² at each level."""
        filled = np.minimum(self.events / max(needed, 1e-9), 1)
        group = (filled.cumsum() - filled + 1e-9).astype(int)
        members = 1.0 * (group == np.unique(group)[:, None])
        options = np.array([(self._tilts(members, z) * members).sum(1) for z in _BIN_SIGMAS])
        options /= members.sum(1)
        for level in _CHI2_LEVELS:
            variance = special.chdtri(len(members), level) / len(members) - 1
            yield members, options, special.softmax(-(_BIN_SIGMAS**2) / 2 / variance)


def _levers(events, fits_total):
    """Windows of 1, 2, 4... bins that overlap by half, the slope, and a total that is given."""
    x = np.arange(len(events))
    widths = 2 ** np.arange(int(np.log2(len(x))))
    levers = [(x >= at) & (x < at + w) for w in widths for at in x[: len(x) - w + 1 : -(-w // 2)]]
    slope = x - np.average(x, weights=events)
    smooth = [slope] if fits_total else [slope, np.ones(len(x))]
    levers = np.array(levers + smooth * (len(levers) // 4 + 1), float)
    return levers - fits_total * np.average(levers, 1, events)[:, None]


def _log_mean(logs):
    return special.logsumexp(logs, 1) - np.log(logs.shape[1])
