"""The profile likelihood of a parameter."""

import pandas as pd

from compartor_nb.display.annotations import Drawing, GivenAxes
from compartor_nb.display.summaries import profile_table
from compartor_nb.display.tables import TextTable
from compartor_nb.fitting.fit import Fitted
from compartor_nb.fitting.profiles import ProfileCurve
from compartor_nb.formats.spreadsheets import without_formulas
from compartor_nb.notebook.origin import Origin
from compartor_nb.notebook.saved_fits import loaded_fitted, saved_fitted
from compartor_nb.notebook.saving import Saveable, Saved


class Profile(Saveable):
    """The best fit for each value of one parameter or expression, as ``Fit.profile`` gives it."""

    def __init__(self, origin: Origin, curve: ProfileCurve, fitted: Fitted) -> None:
        super().__init__(origin)
        self._curve, self._fitted = curve, fitted

    @property
    def params(self) -> dict[str, float]:
        """Those of the fit, as in ``Fit.params``."""
        return self._fitted.params(self._fitted.estimates[:, 0].tolist())

    @property
    def estimate(self) -> float:
        """The value at the fit."""
        return self._curve.estimate

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval. An end that the data leave open is 0 or ±inf."""
        low, high = self._curve.interval
        return low, high

    def to_frame(self) -> pd.DataFrame:
        """The curve as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each value: the best ``log_likelihood`` with it, and the fitted parameters.
        """
        curve = self._curve
        frame = pd.DataFrame(
            curve.parameters, pd.Index(curve.values, name=curve.name), curve.fitted
        )
        frame = frame.drop(columns=curve.name, errors="ignore")
        best = self._fitted.log_likelihood
        frame.insert(0, "log_likelihood", best - curve.falls, allow_duplicates=True)
        return without_formulas(frame)

    def plot(self, *, ax: GivenAxes = None) -> Drawing:
        """Draws how far the log-likelihood falls from its maximum, and where the interval ends.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from compartor_nb.display.fits import profile_figure
        from compartor_nb.display.sheet import Sheet

        return profile_figure(Sheet(ax), self._curve)

    def _table(self) -> TextTable:
        return profile_table(self._curve)

    def _saved(self) -> Saved:
        return {"curve": self._curve._asdict(), "fit": saved_fitted(self._fitted)}


def loaded_profile(origin: Origin, saved: Saved) -> Profile:
    return Profile(
        origin, ProfileCurve(**saved["curve"]), loaded_fitted(origin.engine, saved["fit"])
    )
