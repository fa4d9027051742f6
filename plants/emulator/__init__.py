"""The PyBullet vehicle behind the real robot node. An emulator is not a robot."""
