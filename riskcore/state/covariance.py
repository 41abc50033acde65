"""The EWMA covariance of daily returns."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from riskcore.model import rules
from riskcore.model.book import Floats
from riskcore.settings import Settings
from riskcore.state.closed_days import CORRECTABLE_CLOSES

_ROWS_AT_ONCE = 256
"""How many rows of the matrix are weighted in one step, so that no temporary array is as large as the matrix."""

# The rows of `Covariance.tally`.
_CLOSES, _UNPRICED_CLOSES, _LAST_VARIANCE = range(3)


class Update(msgspec.Struct):
    """What one close adds to the covariance, with the settings that were in force at it."""

    returns: np.ndarray
    """Each instrument's return. NaN marks one that was first seen after that day, and has not begun to decay."""
    priced: np.ndarray
    """For each instrument, a flag that decides whether the close had a new price for it.

    -  1: it had, from a trade or a price event.
    -  0: it had if the return is not 0, that is, if the official close is another price than the last.
    - -1: it had not, whatever the return. At a dividend or a split, an exchange restates a halted stock's close too.
    """
    decay: float
    """The weight of the covariance before this close."""
    history_days: int
    """How many days of returns the history keeps after this close."""


class Covariance(msgspec.Struct):
    """The covariance matrix Omega. Each close makes it decay Omega + (1 - decay) r r', with no mean removed.

    The closes that can still be corrected are kept beside the matrix, and are added whenever it is asked for. So a
    correction only rewrites returns. To subtract a wrong one instead would leave rounding that is no covariance.
    """

    omega: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 0)))
    """The daily covariance matrix as it was before the `recent` closes."""
    newcomers: list[float] = []
    """The first variances of the instruments that `omega` has no row for yet. To grow it for each would cost I^3."""
    tally: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((3, 0)))
    """Three rows with a number for each instrument, as they were before the `recent` closes.

    - `_CLOSES`: how many closes it has had.
    - `_UNPRICED_CLOSES`: how many of the last closes, one after the other, had no new price for it.
    - `_LAST_VARIANCE`: its variance at its last new price: the higher of those before and after the close that took it.
    """
    history: list[np.ndarray] = []
    """The returns of the days before the `recent` closes, oldest first. Each day has the instruments known by then."""
    recent: list[Update] = []
    """The closes that can still be corrected, oldest first."""

    def add(self, row: int, settings: Settings) -> float:
        """Enters an instrument, correlated with nothing. Returns its variance as `effective` has it."""
        variance = settings.initial_volatility**2
        if row < len(self.omega):
            self.omega[row, row] = variance
        else:
            index = row - len(self.omega)
            self.newcomers[index : index + 1] = [variance]  # This appends, unless the row was vacant.
        return max(variance, settings.minimum_volatility**2) * settings.horizon_days

    def copy(self, row: int, source: int) -> None:
        """Gives an instrument the past of another, and so its variance and its correlations."""
        self._take_in_newcomers()
        self.omega[row] = self.omega[source]
        self.tally[:, row] = self.tally[:, source]
        # A first variance does not decay until its instrument's first close, but a covariance decays at every close.
        # So the covariance of the two starts higher, by the decay that the variance is spared.
        spared_decay = math.prod(update.decay for update in self.recent if np.isnan(update.returns[source]))
        self.omega[row, source] = self.omega[source, source] / spared_decay if spared_decay > 1e-100 else 0.0
        self.omega[:, row] = self.omega[row]
        self.omega[row, row] = self.omega[source, source]
        for update in self.recent:
            update.returns[row] = update.returns[source]
            update.priced[row] = update.priced[source]
        self.history = [_padded(returns, row + 1) for returns in self.history]
        for returns in self.history:
            returns[row] = returns[source] if source < len(returns) else 0.0

    def vacate(self, rows: Sequence[int]) -> None:
        """Removes every trace of these instruments, so that others can take their rows."""
        self._take_in_newcomers()
        self.omega[rows] = 0
        self.omega[:, rows] = 0
        self.tally[:, rows] = 0
        for update in self.recent:
            update.returns[rows] = math.nan
        vacated = np.array(rows)
        for returns in self.history:
            returns[vacated[vacated < len(returns)]] = 0

    def close(self, returns: Floats, priced: Mapping[int, int], settings: Settings) -> None:
        """Adds the returns of a close. `priced` has those flags of `Update.priced` that are not 0, by row."""
        days_for_rule = rules.TEN_YEARS if settings.margin_rule in rules.LOOKING_BACK else 0
        history_days = max(settings.history_days, days_for_rule)
        flags = np.zeros(len(returns), np.int64)
        flags[list(priced)] = list(priced.values())
        self.recent.append(Update(returns, flags, settings.decay, history_days))
        if len(self.recent) > CORRECTABLE_CLOSES:
            self._fold_in(self.recent.pop(0))

    def returns(self, instruments: int) -> Floats:
        """Returns the history of daily returns as a matrix of days x instruments, oldest first."""
        history = self._history_after(self.recent)
        matrix = np.zeros((len(history), instruments))
        for day, returns in zip(matrix, history, strict=True):
            day[: len(returns)] = returns
        return matrix

    def effective(self, settings: Settings) -> Floats:
        """Returns Omega as margins use it: with the floor on volatility, and over the horizon.

        The floor only adds to the diagonal, so this is still a covariance matrix.
        """
        omega = self._omega_after(self.recent, len(self.omega) + len(self.newcomers))
        np.fill_diagonal(omega, omega.diagonal().clip(min=settings.minimum_volatility**2))
        omega *= settings.horizon_days
        return omega

    def daily_variance(self, row: int, settings: Settings) -> float:
        """Returns the variance of one instrument's daily return as of the last close, with the floor on volatility."""
        variance: float = self.omega.item(row, row) if row < len(self.omega) else self.newcomers[row - len(self.omega)]
        for update in self.recent:
            if row >= len(update.returns):
                continue
            change = update.returns.item(row)
            if not math.isnan(change):
                variance = update.decay * variance + (1 - update.decay) * change**2
        return max(variance, settings.minimum_volatility**2)

    def daily_variances(self, settings: Settings) -> Floats:
        """Returns the `daily_variance` of every instrument."""
        variances = self._variances_before_recent()
        for update in self.recent:
            before = variances[: len(update.returns)]
            after = update.decay * before + (1 - update.decay) * update.returns**2
            np.copyto(before, after, where=~np.isnan(update.returns))
        return variances.clip(min=settings.minimum_volatility**2)

    def ages_and_halts(self, settings: Settings) -> tuple[list[int], dict[int, float]]:
        """Returns how many returns each instrument has had, and what each halted one has lost of its variance.

        An instrument is halted after `halt_closes` closes with no new price. Its returns are then 0, so its variance
        decays though its risk does not. The loss is measured on the `effective` variance.
        """
        variances, tally = self._variances_and_tally_after(self.recent)
        lost = (tally[_LAST_VARIANCE] - variances.clip(min=settings.minimum_volatility**2)) * settings.horizon_days
        halted = np.flatnonzero(tally[_UNPRICED_CLOSES] >= settings.halt_closes).tolist()
        ages = (tally[_CLOSES] - 1).clip(min=0).astype(int).tolist()
        return ages, {row: max(lost.item(row), 0.0) for row in halted}

    def _fold_in(self, oldest: Update) -> None:
        """Adds a close that can no longer be corrected to the matrix, the tally and the history, for good."""
        omega = self._omega_after([oldest], len(oldest.returns))
        _, self.tally = self._variances_and_tally_after([oldest])
        del self.newcomers[: len(omega) - len(self.omega)]
        self.omega = omega
        self.history = self._history_after([oldest])

    def _take_in_newcomers(self) -> None:
        """Grows the matrix, the tally and the recent closes, so that they have every instrument."""
        known = len(self.omega)
        size = known + len(self.newcomers)
        if self.newcomers:
            new_rows = range(known, size)
            self.omega = np.pad(self.omega, (0, size - known))
            self.omega[new_rows, new_rows] = self.newcomers
            self.newcomers = []
        self.tally = _padded(self.tally, size)
        for update in self.recent:
            update.returns = _padded(update.returns, size, math.nan)
            update.priced = _padded(update.priced, size)

    def _variances_before_recent(self) -> Floats:
        """Returns a new array of every instrument's variance before the `recent` closes."""
        return np.concatenate([self.omega.diagonal(), self.newcomers])

    def _variances_and_tally_after(self, updates: list[Update]) -> tuple[Floats, Floats]:
        """Returns the variances and the tally with these closes added. It changes nothing."""
        variances = self._variances_before_recent()
        tally = _padded(self.tally, len(variances)).copy()
        for update in updates:
            begun = np.flatnonzero(~np.isnan(update.returns))
            has_moved = update.returns[begun] != 0
            priced = begun[has_moved + update.priced[begun] > 0]
            before = variances[priced]
            variances[begun] = update.decay * variances[begun] + (1 - update.decay) * update.returns[begun] ** 2
            tally[_CLOSES, begun] += 1
            tally[_UNPRICED_CLOSES, begun] += 1
            tally[_UNPRICED_CLOSES, priced] = 0
            tally[_LAST_VARIANCE, priced] = np.maximum(before, variances[priced])
        return variances, tally

    def _omega_after(self, updates: list[Update], size: int) -> Floats:
        """Returns a new matrix of the first `size` instruments, with these closes added.

        The matrix can be large, so no other array of its size is made on the way.
        """
        # Each close's returns are scaled by the root of its weight, so that one product sums all their r r'.
        scaled_returns = np.zeros((len(updates), size))
        old_variances = self._variances_before_recent()
        weight = 1.0  # The decay of all later closes together. In the end it is the weight of the old matrix.
        for scaled, update in zip(scaled_returns[::-1], reversed(updates), strict=True):
            begun = np.flatnonzero(~np.isnan(update.returns))
            scaled[begun] = update.returns[begun] * (weight * (1 - update.decay)) ** 0.5
            old_variances[begun] *= update.decay
            weight *= update.decay
        omega: Floats = scaled_returns.T @ scaled_returns

        # The diagonal is summed apart, since a variance decays only from its instrument's first close on.
        diagonal = omega.diagonal() + old_variances[:size]
        known = len(self.omega)
        for start in range(0, known, _ROWS_AT_ONCE):
            rows = slice(start, min(start + _ROWS_AT_ONCE, known))
            omega[rows, :known] += weight * self.omega[rows]
        np.fill_diagonal(omega, diagonal)
        return omega

    def _history_after(self, updates: list[Update]) -> list[np.ndarray]:
        """Returns the history with these closes added. It changes nothing."""
        history = self.history
        for update in updates:
            returns = np.where(np.isnan(update.returns), 0.0, update.returns)
            if history or returns.any():  # The first close gives prices, but no returns.
                history = [*history, returns][-update.history_days :] if update.history_days else []
        return history


def _padded(values: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
    """Returns the array with its last axis filled up to `size`, or the array itself if that is long enough."""
    lacking = size - values.shape[-1]
    if lacking <= 0:
        return values
    return np.concatenate([values, np.full((*values.shape[:-1], lacking), fill, values.dtype)], axis=-1)
