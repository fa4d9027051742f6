"""The `analytic` plant: the paper's model, for which the certificate is proven."""

from controllers.base.config import Table
from controllers.base.jit import bind, jit
from controllers.geometry import goal_coordinates
from controllers.model import move
from controllers.spec import Spec
from hw.wheel_control import PERIOD
from plants.contract import Episode, Observation, Plant, Traits, observe
from plants.sensors import Noise, Sensors


class AnalyticOptions(Table):
    noise: Noise = Noise()


class AnalyticPlant(Plant):
    """A unicycle driven by the command plus the disturbance, both held over the sample."""

    Options = AnalyticOptions
    options: AnalyticOptions

    def __init__(self, spec: Spec, options: Table) -> None:
        super().__init__(spec, options)
        exact = self.options.noise == Noise()
        self.traits = Traits(exact=exact, batch=64)
        self.columns = () if exact else ("true_x", "true_y", "true_theta", "true_v", "true_omega")
        self._period = spec.model.sample_period

    def reset(self, episode: Episode) -> Observation:
        self._advance = bind(_advance, *[0.0] * 8)
        self._disturbance, self._k = episode.disturbance, 0
        self._truth: Observation = observe(episode.start)
        self._sensors: Sensors | None = None
        if self.traits.exact:
            return self._truth
        steps = round(self._period / PERIOD)
        self._sensors = Sensors(self.options.noise, episode.seed, steps, episode.start)
        return *observe(self._sensors.read(0)), *episode.start

    def step(self, a_v: float, a_omega: float) -> Observation:
        x, y, theta, d, e, v, omega = self._truth
        delta_v, delta_omega = self._disturbance(self._k, (d, e, v, omega), a_v, a_omega)
        v_dot, omega_dot = a_v + delta_v, a_omega + delta_omega
        truth = self._truth = self._advance(x, y, theta, v, omega, v_dot, omega_dot, self._period)
        self._k += 1
        if (sensors := self._sensors) is None:
            return truth
        until = self._period - sensors.lead * PERIOD
        captured = self._advance(x, y, theta, v, omega, v_dot, omega_dot, until)
        sensors.capture((*captured[:3], *captured[5:]))
        return *observe(sensors.read(self._k)), *truth[:3], *truth[5:]


@jit
def _advance(
    x: float, y: float, theta: float, v: float, omega: float,
    v_dot: float, omega_dot: float, duration: float,
) -> tuple[float, float, float, float, float, float, float]:  # fmt: skip
    """`observe(move(...))` in one call from Python."""
    x, y, theta, v, omega = move((x, y, theta, v, omega), v_dot, omega_dot, duration)
    d, e = goal_coordinates(x, y, theta, 0.0, 0.0)
    return x, y, theta, d, e, v, omega
