"""The settings of the `radar` study's Monte Carlo runs."""

from dataclasses import asdict, dataclass

from boresight.checks import positive

_MOST = 100_000


@dataclass(frozen=True)
class Design:
    """Noises, biases and steps are sigmas. The filter follows one axis, with the range's noise and bias."""

    range_noise_m: float = 10.0
    range_bias_m: float = 30.0
    angle_noise_mrad: float = 1.0
    angle_bias_mrad: float = 3.0
    period_s: float = 1.0
    velocity_step_m_s: float = 2.0
    steps: int = 30
    baseline_km: float = 100.0
    points: int = 50

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            positive(name, value)
        if max(self.steps, self.points) > _MOST:
            raise ValueError(f"steps and points must be at most {_MOST}")
        if self.steps < 2:
            raise ValueError("steps must be 2 or more, to give a velocity")
