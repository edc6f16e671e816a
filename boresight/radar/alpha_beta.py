"""The reduced-state filter's steady state along one axis: an alpha-beta filter (section 3.2 of the paper).

The velocity takes a random step each period, and the position is measured with noise and a constant bias.
The noise ratio is rho = (velocity step * period / noise)^2.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from boresight.arrays import Floats
from boresight.checks import finite, positive


@dataclass(frozen=True)
class AlphaBeta:
    alpha: float
    beta: float

    def __post_init__(self) -> None:
        if not (0 < self.alpha < 2 and 0 < self.beta < 4 - 2 * self.alpha):
            raise ValueError(
                f"alpha {self.alpha} and beta {self.beta} are unstable: they need 0 < alpha and 0 < beta < 4 - 2 alpha"
            )

    @classmethod
    def optimal(cls, noise_ratio: float) -> "AlphaBeta":
        """The gains that the reduced-state filter settles on. They are Kalman's, whatever the bias."""
        # With s = sqrt(1 - alpha), the Riccati equation is a quadratic in s + 1/s.
        root = math.sqrt(positive("noise_ratio", noise_ratio))
        total = (root + math.sqrt(root**2 + 16)) / 2
        alpha = 1 - (2 / (total + math.sqrt(root * total))) ** 2
        return cls(alpha, alpha**2 / (2 - alpha))

    @classmethod
    def for_alpha(cls, alpha: float, noise_ratio: float) -> "AlphaBeta":
        """The beta that the paper's equation 105 pairs with a chosen alpha.

        That equation is the ratio of the two conditions for the optimum, so only one pair on it is optimal.
        """
        rho = float(positive("noise_ratio", noise_ratio))
        if not 0 < alpha <= 1:
            raise ValueError(f"alpha must be above 0 and at most 1, not {alpha}")
        # The one real root of beta^3 + p beta + q, where p > 0.
        p, q = rho * (alpha**2 - 2 * alpha + 2) / 2, rho * alpha**2 * (alpha - 2) / 2
        return cls(alpha, -2 * math.sqrt(p / 3) * math.sinh(math.asinh(1.5 * q / p * math.sqrt(3 / p)) / 3))

    def covariance(self, period_s: float, noise_m: float, velocity_step_m_s: float, bias_m: float = 0.0) -> Floats:
        """The steady covariance of position and velocity just after an update, from the three sigmas.

        Equation 94, plus the bias, which passes whole into the position and not at all into the velocity.
        """
        period = float(positive("period_s", period_s))
        noise = positive("noise_m", noise_m, or_zero=True)
        step = positive("velocity_step_m_s", velocity_step_m_s, or_zero=True) * period
        bias = positive("bias_m", bias_m, or_zero=True)
        a, b = self.alpha, self.beta
        from_noise = _symmetric(2 * a**2 + 2 * b - 3 * a * b, b * (2 * a - b), 2 * b**2)
        from_steps = _symmetric((2 - a) * (1 - a) ** 2, (1 - a) * (a * (2 - a) - b), a**2 * (2 - a) + 2 * b * (1 - a))
        in_periods = (noise**2 * from_noise + step**2 * from_steps / b) / (a * (4 - 2 * a - b))
        return in_periods * _symmetric(1, 1 / period, 1 / period**2) + _symmetric(float(bias) ** 2, 0, 0)

    def filter(self, positions_m: ArrayLike, period_s: float) -> Floats:
        """Position and velocity (n, 2) after each of n evenly spaced measurements.

        It starts from the first two, so the first row's velocity is zero.
        """
        measured = finite("positions_m", positions_m, None)
        period = float(positive("period_s", period_s))
        states = np.empty((len(measured), 2))
        position = velocity = 0.0
        for index, reading in enumerate(measured.tolist()):
            alpha, beta = (self.alpha, self.beta) if index > 1 else (1, index)
            position += velocity * period
            residual = reading - position
            states[index] = position, velocity = position + alpha * residual, velocity + beta * residual / period
        return states


def _symmetric(first: float, both: float, second: float) -> Floats:
    return np.array([[first, both], [both, second]], dtype=float)
