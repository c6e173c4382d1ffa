"""Outcome distributions. A new one is a module here, and an entry in ``DISTRIBUTIONS``."""

from compartor_nb.network.distributions.base import Distribution
from compartor_nb.network.distributions.bernoulli import Bernoulli
from compartor_nb.network.distributions.beta import Beta
from compartor_nb.network.distributions.beta_binomial import BetaBinomial
from compartor_nb.network.distributions.binomial import Binomial
from compartor_nb.network.distributions.exponential import Exponential
from compartor_nb.network.distributions.gamma import Gamma
from compartor_nb.network.distributions.geometric import Geometric
from compartor_nb.network.distributions.hypergeometric import Hypergeometric
from compartor_nb.network.distributions.lognormal import LogNormal
from compartor_nb.network.distributions.negative_binomial import NegativeBinomial
from compartor_nb.network.distributions.normal import Normal
from compartor_nb.network.distributions.poisson import Poisson
from compartor_nb.network.distributions.uniform import Uniform

#: The laws of whole numbers that the notation knows, by name; and those of real numbers.
DISTRIBUTIONS: dict[str, type[Distribution]] = {
    law.__name__: law
    for law in (
        Poisson,
        Uniform,
        Binomial,
        Bernoulli,
        Geometric,
        NegativeBinomial,
        Hypergeometric,
        BetaBinomial,
    )
}
REAL_DISTRIBUTIONS: dict[str, type[Distribution]] = {
    law.__name__: law for law in (Gamma, LogNormal, Normal, Beta, Exponential)
}


def laws() -> dict[str, type[Distribution]]:
    return DISTRIBUTIONS | REAL_DISTRIBUTIONS
