"""The rate of the `bullet` plant against bare `stepSimulation` on the same model.

The plant drives a weaving path under a disturbance, with its tracking loop, tyre forces and
observations. The peer is a second copy of the same world, rolling on its four wheels, on which
nothing but `stepSimulation` is called. They take turns, two simulated seconds at a time, and
the figures are medians over those turns, in CPU time on one core.
"""

import math
import time

from controllers.spec import Spec, load_spec
from experiments.benchmarks.measuring import medians
from hw.wheel_control import PERIOD
from plants.bullet.ground import Ground
from plants.bullet.plant import BulletOptions, BulletPlant
from plants.bullet.vehicle import Vehicle
from plants.bullet.vehicle_spec import VehicleSpec
from plants.bullet.world import pybullet
from plants.contract import Episode

TURNS = 60
TURN = 2.0


def measure(spec: Spec, terrain: str) -> list[tuple[float, float]]:
    """For each turn, the CPU seconds of the plant and of the peer."""
    samples, steps = round(TURN / spec.model.sample_period), round(TURN / PERIOD)
    episode = Episode(0, (5.0, 0.0, 0.0, 0.4, 0.0), lambda *_: (0.05, -0.05), TURNS * samples)
    times = []
    with (
        BulletPlant(spec, BulletOptions(terrain=terrain)) as plant,
        Vehicle(VehicleSpec(), Ground(terrain=terrain)) as peer,
    ):
        plant.reset(episode)
        peer.step((2000.0,) * 4, 300)
        step, client = pybullet.stepSimulation, peer.client
        for _ in range(TURNS):
            start = time.process_time()
            for k in range(samples):
                phase = math.tau * k / samples
                plant.step(0.3 * math.sin(phase), 0.3 * math.cos(phase))
            middle = time.process_time()
            for _ in range(steps):
                step(client)
            times.append((middle - start, time.process_time() - middle))
    return times


def main() -> None:
    spec = load_spec("reference")
    for terrain in ("asphalt", "soft_soil"):
        times = measure(spec, terrain)
        plant, bare, ratio = medians(times)
        print(
            f"{terrain}: plant {TURN / plant:.1f} times real time, "
            f"bare stepSimulation {TURN / bare:.1f}, ratio {ratio:.2f}"
        )


if __name__ == "__main__":
    main()
