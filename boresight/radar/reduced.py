"""A filter that allows for a constant measurement bias without estimating it (section 3.1 of the paper).

    x[k+1] = F x[k] + process noise,    z[k] = h(x[k], bias) + noise

The error has two independent parts: one from the noises, and one that is linear in the bias. Carrying them apart
keeps the covariance consistent, where a plain Kalman filter believes that the bias averages away.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from boresight import checks
from boresight.arrays import Floats


@dataclass(frozen=True)
class ReducedState:
    """An estimate. Make one with `start`; `predict` and `update` each return a new one."""

    state: Floats
    noise_covariance: Floats
    """M: the part of the error covariance that the first guess and the noises cause."""
    sensitivity: Floats
    """D: the error, truth less estimate, that each unit of bias causes."""
    bias_covariance: Floats
    gain: Floats | None = None
    """The gain of the latest update."""

    @classmethod
    def start(cls, state: ArrayLike, covariance: ArrayLike, bias_covariance: ArrayLike) -> "ReducedState":
        """From a first guess whose error owes nothing to the bias."""
        guess = checks.finite("state", state, None)
        spread = checks.covariance("covariance", covariance, len(guess), or_singular=True)
        bias = checks.covariance("bias_covariance", bias_covariance, or_singular=True)
        return cls(guess, spread, np.zeros((len(guess), len(bias))), bias)

    @property
    def covariance(self) -> Floats:
        """The whole error covariance, M + D Lambda D' (equation 64)."""
        return self.noise_covariance + self.sensitivity @ self.bias_covariance @ self.sensitivity.T

    def predict(self, transition: ArrayLike, process_noise: ArrayLike) -> "ReducedState":
        size = len(self.state)
        move = checks.finite("transition", transition, size, size)
        added = checks.covariance("process_noise", process_noise, size, or_singular=True)
        spread = move @ self.noise_covariance @ move.T + added
        return replace(self, state=move @ self.state, noise_covariance=spread, sensitivity=move @ self.sensitivity)

    def update(
        self,
        measurement: ArrayLike,
        jacobian: ArrayLike,
        bias_jacobian: ArrayLike,
        noise: ArrayLike,
        expected: ArrayLike | None = None,
    ) -> "ReducedState":
        """Take in a measurement, with the gain that leaves the least whole covariance (equation 68).

        The Jacobians are of h by the state and by the bias. `expected` is h at this state and the mean bias; leave
        it out if h is linear and the mean bias is zero.
        """
        measured = checks.finite("measurement", measurement, None)
        by_state = checks.finite("jacobian", jacobian, len(measured), len(self.state))
        by_bias = checks.finite("bias_jacobian", bias_jacobian, len(measured), len(self.bias_covariance))
        noise = checks.covariance("noise", noise, len(measured))
        expected = by_state @ self.state if expected is None else checks.finite("expected", expected, len(measured))

        # The bias reaches the innovation twice: directly, and through what it has already done to the state.
        leak = by_state @ self.sensitivity + by_bias
        innovation = by_state @ self.noise_covariance @ by_state.T + leak @ self.bias_covariance @ leak.T + noise
        cross = self.noise_covariance @ by_state.T + self.sensitivity @ self.bias_covariance @ leak.T
        gain: Floats = cross @ np.linalg.inv(innovation)
        kept = np.eye(len(self.state)) - gain @ by_state
        return replace(
            self,
            state=self.state + gain @ (measured - expected),
            noise_covariance=kept @ self.noise_covariance @ kept.T + gain @ noise @ gain.T,
            sensitivity=self.sensitivity - gain @ leak,
            gain=gain,
        )
