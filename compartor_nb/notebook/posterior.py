"""Samples from the posterior of a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from compartor_nb.display.annotations import Drawing
from compartor_nb.display.progress import working
from compartor_nb.display.summaries import posterior_table
from compartor_nb.display.tables import TextTable
from compartor_nb.errors import ModelError
from compartor_nb.fitting.posterior import Chains, predictions
from compartor_nb.formats.spreadsheets import without_formulas
from compartor_nb.interrupts import interruptible
from compartor_nb.locks import cached_property
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saved_fits import loaded_fitted, saved_fitted
from compartor_nb.notebook.saving import Saveable, Saved

_FIELDS = ("values", "log_density", "priors", "seed", "is_interrupted")


class Posterior(Saveable):
    """Samples of the fitted parameters, as ``Fit.sample`` gives them."""

    def __init__(self, origin: Origin, sampled: Chains) -> None:
        super().__init__(origin)
        self._engine, self._sampled = origin.engine, sampled

    @property
    def samples(self) -> pd.DataFrame:
        """A column for each parameter, and a row for each step and walker after the warm-up."""
        values, names = self._sampled.values, list(self._sampled.fitted.names)
        index = pd.MultiIndex.from_product(map(range, values.shape[:2]), names=["step", "walker"])
        return pd.DataFrame(values.reshape(-1, len(names)), index, names, copy=True)

    @property
    def params(self) -> dict[str, float]:
        """Each fitted parameter's median, and any that were fixed, as in ``Fit.params``."""
        return self._sampled.fitted.params(self._sampled.summary["median"])

    def params_for(self, condition: str) -> dict[str, float]:
        """One condition's known values and medians, for ``solve`` and ``simulate``.

        Parameters
        ----------
        condition
            Its label in the table.

        Returns
        -------
        dict

        Raises
        ------
        ModelError
            If the fit has no such condition.
        """
        return self._sampled.fitted.params_for(condition, self._sampled.summary["median"])

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each fitted parameter's central 95 % credible interval."""
        ends = self._sampled.summary[["low", "high"]]
        return {name: (low, high) for name, low, high in ends.itertuples()}

    @property
    def priors(self) -> dict[str, str]:
        """Each parameter's prior in words, with the bounds to which it is cut."""
        return dict(zip(self._sampled.fitted.names, self._sampled.priors, strict=True))

    @property
    def converged(self) -> bool:
        """Whether there are 800 independent samples of each parameter, and R-hat is below 1.05."""
        return self._sampled.shortfall <= 1

    def to_frame(self) -> pd.DataFrame:
        """A summary of the samples, with their diagnostics.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter: ``median``, ``low`` and ``high`` of its interval, ``mean``,
            ``std``, ``effective samples`` and ``r_hat``.
        """
        return without_formulas(self._sampled.summary.copy())

    def predictive(self) -> pd.DataFrame:
        """Where each fitted value would lie if the experiment were made again.

        Returns
        -------
        pandas.DataFrame
            A row for each value, or each bar of a histogram: what was ``observed``, and the
            ``median``, ``low`` and ``high`` of a 95 % band. That holds both the parameters'
            uncertainty and the noise of as many replicates or cells.
        """
        return without_formulas(self._predictions.copy())

    def plot(self) -> Drawing:
        """Draws a corner plot: each parameter's histogram, and the samples of each pair.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from compartor_nb.display.fits import corner_figure

        return corner_figure(self._sampled)

    def plot_predictive(self) -> Drawing:
        """Draws the data over the bands of ``predictive``. About 5 % should lie outside.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from compartor_nb.display.fits import predictive_figure

        return predictive_figure(self._predictions)

    def to_arviz(self) -> Any:
        """The samples for ArviZ, which must be installed. Each walker is a chain.

        Returns
        -------
        arviz.InferenceData

        Raises
        ------
        ModelError
            If ArviZ is not installed.
        """
        try:
            import arviz
        except ImportError:
            raise ModelError("This needs ArviZ. Install it with: pip install arviz") from None
        sampled = self._sampled
        groups = {
            "posterior": dict(zip(sampled.fitted.names, np.array(sampled.values).T, strict=True)),
            "sample_stats": {"lp": np.array(sampled.log_density).T},
        }
        # From version 1 on it takes the groups as one dict, so no one signature fits both calls.
        from_dict: Callable[..., Any] = arviz.from_dict
        return from_dict(**groups) if arviz.__version__.startswith("0.") else from_dict(groups)

    @cached_property
    @interruptible
    def _predictions(self) -> pd.DataFrame:
        fitted = self._sampled.fitted
        with working("Predicting") as work:
            likelihood = fitted.kind(self._engine).likelihood(fitted.coordinates, work)
            return predictions(likelihood, self._sampled, work.report)

    def _table(self) -> TextTable:
        return posterior_table(self._sampled)

    def _saved(self) -> Saved:
        found = {name: getattr(self._sampled, name) for name in _FIELDS}
        return {"fit": saved_fitted(self._sampled.fitted), **found}


def loaded_posterior(origin: Origin, saved: Saved) -> Posterior:
    fitted = loaded_fitted(origin.engine, saved["fit"])
    return Posterior(origin, Chains(fitted, *(saved[name] for name in _FIELDS)))
