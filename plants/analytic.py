"""The `analytic` plant: the model for which the bundle's certificate is proven."""

from collections.abc import Callable
from functools import cache

from controllers.base.config import Table
from controllers.base.errors import InputError
from controllers.base.jit import bind, jit
from controllers.geometry import goal_coordinates
from controllers.model import Motion, move
from controllers.spec import Spec
from hw.wheel_control import PERIOD
from plants.contract import Episode, Observation, Plant, Traits, observe, observed_motion
from plants.field_errors import FieldErrors, FieldPlay
from plants.sensors import Noise, Sensors


class AnalyticOptions(Table):
    noise: Noise = Noise()
    field: FieldPlay | None = None


class AnalyticPlant(Plant):
    """A unicycle driven by the command plus the disturbance, both held over the sample.

    Under a field bundle its pose also drifts and jitters, and its velocities are the references.
    """

    Options = AnalyticOptions
    options: AnalyticOptions

    def __init__(self, spec: Spec, options: Table) -> None:
        super().__init__(spec, options)
        if self.options.field and not spec.field:
            raise InputError("'field' needs a bundle whose specification has a [field] table")
        play = self._play = self.options.field or FieldPlay()
        noisy = self._noisy = self.options.noise != Noise()
        self.traits = Traits(exact=not noisy and max(play.drift, play.jitter) <= 1, batch=64)
        self.columns = ("true_x", "true_y", "true_theta", "true_v", "true_omega") if noisy else ()
        self.bare = not (noisy or spec.field)
        """Whether a step is `advance` and nothing else."""
        self._period = spec.model.sample_period

    def reset(self, episode: Episode) -> Observation:
        self._advance = _bound_advance()
        self._disturbance, self._k = episode.disturbance, 0
        self._truth: Observation = observe(episode.start)
        self._errors = FieldErrors(self.spec, self._play, episode.seed) if self.spec.field else None
        self._sensors: Sensors | None = None
        if not self._noisy:
            return self._truth
        steps = round(self._period / PERIOD)
        self._sensors = Sensors(self.options.noise, episode.seed, steps, episode.start)
        return self._measured(self._sensors, episode.start)

    def step(self, a_v: float, a_omega: float) -> Observation:
        x, y, theta, d, e, v, omega = self._truth
        state, k = (d, e, v, omega), self._k
        delta_v, delta_omega = self._disturbance(k, state, a_v, a_omega)
        v_dot, omega_dot = a_v + delta_v, a_omega + delta_omega
        truth = self._advance(x, y, theta, v, omega, v_dot, omega_dot, self._period)
        if self._errors is not None:
            truth = self._errors.displace(k, state, truth)
        self._truth, self._k = truth, k + 1
        if (sensors := self._sensors) is None:
            return truth
        until = self._period - sensors.lead * PERIOD
        captured = self._advance(x, y, theta, v, omega, v_dot, omega_dot, until)
        sensors.capture(observed_motion(captured if sensors.lead else truth))
        return self._measured(sensors, observed_motion(truth))

    def _measured(self, sensors: Sensors, truth: Motion) -> Observation:
        x, y, theta, v, omega = sensors.read(self._k)
        if self.spec.field:  # The references are known without a sensor.
            *_, v, omega = truth
        return *observe((x, y, theta, v, omega)), *truth


@cache
def _bound_advance() -> Callable[..., Observation]:
    return bind(advance, *[0.0] * 8)


@jit
def advance(
    x: float, y: float, theta: float, v: float, omega: float,
    v_dot: float, omega_dot: float, duration: float,
) -> tuple[float, float, float, float, float, float, float]:  # fmt: skip
    """`observe(move(...))` in one call from Python."""
    x, y, theta, v, omega = move((x, y, theta, v, omega), v_dot, omega_dot, duration)
    d, e = goal_coordinates(x, y, theta, 0.0, 0.0)
    return x, y, theta, d, e, v, omega
