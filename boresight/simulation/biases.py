"""The true pointing and clock biases of a scenario's sensors."""

import math

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.simulation.motion import NODE_NS
from boresight.simulation.randomness import stream
from boresight.simulation.scenario import Bias


class Biases:
    """A constant, a sinusoid and its second harmonic, steps and a random walk, for each of `settings`."""

    def __init__(self, settings: list[Bias], start_ns: int, seed: int) -> None:
        def column(name: str) -> Floats:
            return np.reshape([getattr(bias, name) for bias in settings], (-1, np.size(getattr(Bias(), name))))

        # One row of draws for each sensor, so that adding sensors leaves the first ones as they were.
        normal = stream(seed, "bias sizes").normal(size=(len(settings), 8))
        angles = stream(seed, "bias phases").uniform(0.0, math.tau, (len(settings), 3))
        # Unless they are given, elevation's phase leads azimuth's by a quarter turn.
        phases = [bias.phase_rad or (a, a + math.pi / 2) for bias, a in zip(settings, angles[:, 0], strict=True)]
        self._constant = column("constant_rad") + column("constant_spread_rad") * normal[:, :3]
        # A sinusoid is the imaginary part of its complex amplitude times exp(i rate t).
        self._thermal = column("amplitude_rad") * np.exp(1j * np.reshape(phases, (-1, 2)))
        self._thermal += column("amplitude_spread_rad") * (normal[:, 3:5] + 1j * normal[:, 5:7])
        self._harmonic = column("harmonic_rad") * np.exp(1j * angles[:, 1:])
        self._rate = math.tau / column("period_s")
        clock_s = (column("clock_s") + column("clock_spread_s") * normal[:, 7:])[:, 0]
        self.clock_ns: Integers = np.rint(clock_s * 1e6).astype(np.int64) * 1000

        most_steps = max((len(bias.steps) for bias in settings), default=0)
        # Unused slots hold a step of zero.
        self.step_times_ns = np.full((len(settings), most_steps), start_ns - NODE_NS)
        self._steps = np.zeros((len(settings), most_steps, 2))
        for sensor, bias in enumerate(settings):
            for index, step in enumerate(bias.steps):
                self.step_times_ns[sensor, index] = start_ns + round(step.at_s * 1e3) * 1_000_000
                self._steps[sensor, index] = step.azimuth_rad, step.elevation_rad

        self._start_ns = self._walk_from_ns = start_ns
        self._walk_sigma = column("wander_rad") * math.sqrt(NODE_NS * 1e-9)
        self._walk, self._random = np.zeros((1, len(settings), 2)), stream(seed, "bias wander")

    def walk_on_to(self, end_ns: int) -> None:
        """Draw the random walk from where it last ended; `at` then serves that stretch."""
        self._walk_from_ns += (len(self._walk) - 1) * NODE_NS
        strides = self._random.normal(size=(-((self._walk_from_ns - end_ns) // NODE_NS), *self._walk.shape[1:]))
        self._walk = np.cumsum(np.concatenate([self._walk[-1:], self._walk_sigma * strides]), axis=0)

    def at(self, sensors: Integers, times_ns: Integers) -> Floats:
        """Azimuth, elevation, roll and clock, shape (n, 4)."""
        turn = np.exp(1j * self._rate[sensors] * ((times_ns - self._start_ns) * 1e-9)[:, None])
        nodes = (times_ns - self._walk_from_ns) / NODE_NS
        node = np.minimum(nodes.astype(int), len(self._walk) - 2)
        before, after = self._walk[node, sensors], self._walk[node + 1, sensors]
        biases = np.column_stack([self._constant[sensors], self.clock_ns[sensors] / 1e9])
        biases[:, :2] += (self._thermal[sensors] * turn + self._harmonic[sensors] * turn * turn).imag
        biases[:, :2] += before + (nodes - node)[:, None] * (after - before)
        stepped = self.step_times_ns[sensors] <= times_ns[:, None]
        biases[:, :2] += (self._steps[sensors] * stepped[..., None]).sum(axis=1)
        return biases
