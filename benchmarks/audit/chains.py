"""Small master equations. They only add positive terms, so rare states keep all their digits."""

import math

import numpy as np
from scipy import sparse, special, stats


class Chain:
    """All states that ``moves`` reaches from ``start``.

    ``moves(state)`` yields a rate and what then takes the state's place. That is one state in a
    Markov chain. In a branching process it is any number of them, and the weights are mean numbers.
    """

    def __init__(self, start, moves):
        self.states, places, entries = [start], {start: 0}, []
        for source, state in enumerate(self.states):
            for rate, *products in moves(state):
                if rate > 0:
                    entries.append((-rate, source, source))
                    for product in products:
                        if product not in places:
                            places[product] = len(self.states)
                            self.states.append(product)
                        entries.append((rate, places[product], source))
        rates, *where = zip(*entries, strict=True)
        self.matrix = sparse.csr_array((rates, where), shape=(len(places),) * 2)
        self._pace = 1.1 * abs(self.matrix.diagonal()).max()
        self._step = sparse.csr_array(sparse.identity(len(places)) + self.matrix / self._pace)

    def at(self, times):
        """By uniformization: exp(A t) = Σ Poisson(k; Λ t) (1 + A / Λ)^k. A row for each time."""
        weights, found = np.eye(1, len(self.states))[0], []
        for span in np.diff(times, prepend=0):
            steps = self._pace * span
            # Twelve SDs leave out under 1e-30 of the Poisson law.
            chances = stats.poisson.pmf(np.arange(steps + 12 * math.sqrt(steps) + 60), steps)
            term, weights = weights, 0.0
            for chance in chances:
                weights, term = weights + chance * term, self._step @ term
            found.append(weights)
        return np.array(found)

    def stationary(self):
        """Of an irreducible chain, by the elimination of Grassmann, Taksar and Heyman."""
        rates = self.matrix.T.toarray()
        for last in range(len(rates) - 1, 0, -1):
            into, out = np.flatnonzero(rates[:last, last]), np.flatnonzero(rates[last, :last])
            rates[into, last] /= rates[last, out].sum()
            rates[np.ix_(into, out)] += np.outer(rates[into, last], rates[last, out])
        weights = np.ones(len(rates))
        for state in range(1, len(rates)):
            weights[state] = weights[:state] @ rates[:state, state]
        return weights / weights.sum()

    def balanced(self):
        """The Malthusian rate and the shares in balanced growth, after 2^40 steps."""
        power = self._step.toarray()
        for _ in range(40):
            power = power @ power
            power /= power.max()
        shares = power[:, 0] / power[:, 0].sum()
        return (self.matrix @ shares).sum(), shares

    def by(self, weights, counts=lambda state: [state]):
        """The weights summed by count, where a state may hold several counts."""
        pairs = [(row, n) for row, state in enumerate(self.states) for n in counts(state)]
        return weights @ sparse.csr_array((np.ones(len(pairs)), tuple(zip(*pairs, strict=True))))


def one_step(up, down, start, top, times):
    """The shares over time of a count that moves by one, and is cut at ``top``."""
    chain = Chain(start, lambda n: [(up(n) * (n < top), n + 1), (down(n), n - 1)])
    return chain.by(chain.at(times))


def detailed_balance(up, down, top):
    """Its shares in the long run: p(n + 1) / p(n) = up(n) / down(n + 1)."""
    with np.errstate(divide="ignore"):
        ratios = np.log([up(n) / down(n + 1) for n in range(top)])
    return special.softmax(np.concatenate([[0], np.cumsum(ratios)]))


def poisson_top(mean):
    """A count above which a Poisson law has under 1e-17."""
    return math.ceil(mean + 9 * math.sqrt(mean) + 18)
