"""A skid-steer on PyBullet bodies and normal loads, with our own tyre and soil forces."""
