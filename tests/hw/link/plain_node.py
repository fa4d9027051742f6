"""A second node, written from docs/protocol.md alone, that can be given any one flaw."""

import math
from collections import Counter

import zmq
from msgspec import msgpack

PERIOD, CYCLE = 0.05, 0.005
OFFER = {"a_v": (-0.5, 0.5), "a_omega": (-0.5, 0.5), "v": (-1, 1), "omega": (-1, 1)}
KEYS = {
    "hello": {"version"},
    "poll": set(),
    "arm": {"session", "expires"},
    "command": {"session", "seq", "expires", "a_v", "a_omega"},
    "stop": set(),
}
ENDS = ("low", "high")


class PlainNode:
    def __init__(self, network, flaw=None, emulated=True):
        self.network, self.flaw, self.emulated = network, flaw, emulated
        self.socket = network.socket(zmq.ROUTER)
        self.phase, self.session, self.reason, self.owner = "stopped", 7, "", None
        self.seq, self.accepted, self.held, self.due = 0, 0.0, (0.0, 0.0), math.inf
        self.x, self.y, self.theta, self.v, self.omega = 3.0, -2.0, 3.1, 0.0, 0.0
        self.agreed, self.dropped = {}, Counter()

    def has(self, flaw):
        return self.flaw == flaw

    def run(self):
        while True:
            self.network.sleep(CYCLE)
            self.now = self.network.now * (1.5 if self.has("fast clock") else 1)
            self.move()
            patience = {"patient": 3.7, "hasty": 2}.get(self.flaw, 3) * PERIOD
            asleep = self.flaw in ("sleeps", "sleeps mutely") and not self.socket.inbox
            if self.phase == "armed" and self.now - self.lease >= patience - 1e-6 and not asleep:
                self.brake("silence")
            if self.now >= self.due - 1e-6 and not (self.has("sleeps mutely") and self.unanswered):
                self.due += PERIOD * (1.2 if self.has("slow samples") else 1)
                self.unanswered = True
                self.send(self.owner, self.state())
            while self.socket.inbox:
                peer, *frames = self.socket.inbox.popleft()
                if (request := self.parse(frames)) and (reply := self.answer(peer, request)):
                    self.send(peer, reply | {"id": request.get("id", 0)})

    def move(self):
        if self.phase == "armed" and not self.has("stands"):
            a_v, a_omega = self.held
            self.v += CYCLE * {"reverses": -a_v, "never reverses": abs(a_v)}.get(self.flaw, a_v)
            wrong = self.has("turns wrongly") or self.has("mirrored pose")
            self.omega += CYCLE * (-a_omega if wrong else a_omega)
        elif self.phase == "braking":
            self.v, self.omega = 0.8 * self.v, 0.8 * self.omega
            if not abs(self.v) + abs(self.omega) > 1e-5:
                self.phase, self.due, self.v, self.omega = "stopped", math.inf, 0.0, 0.0
                if not self.has("rests mutely"):
                    self.send(self.owner, self.state())
        self.x += CYCLE * self.v * math.cos(self.theta)
        self.y += CYCLE * self.v * math.sin(self.theta)
        self.theta += CYCLE * self.omega

    def brake(self, reason):
        if not (self.has("keeps session") and self.phase == "stopped"):
            self.session += 1
        if self.phase == "armed":
            self.phase, self.reason = "braking", reason
            self.held = self.held if self.has("keeps command") else (0.0, 0.0)
            self.send(self.owner, self.state())

    def parse(self, frames):
        if len(frames[-1]) > 4096 and not self.has("any size"):
            self.dropped["oversized"] += 1
            return None
        try:
            (frame,) = frames[-1:] if self.has("takes frames") else frames
            request = msgpack.decode(frame)
            assert KEYS[request["type"]] <= set(request)
            assert not (self.has("strict keys") and "a key of the future" in request)
        except Exception:
            self.dropped["malformed"] += 1
            return None
        return request

    def answer(self, peer, request):
        self.unanswered = False
        if self.has(f"{request['type']} keeps it armed") and self.phase == "armed":
            self.lease = self.now
        return getattr(self, request["type"])(peer, request)

    def hello(self, peer, request):
        if not self.has("keeps terms"):
            self.agreed.pop(peer, None)
        if request["version"] != 1 and not self.has("any version"):
            return {"type": "refused", "reason": "version"}
        if terms := request.get("terms"):
            if abs(terms["period"] - PERIOD) > 1e-6 and not self.has("any period"):
                return {"type": "refused", "reason": "period"}
            for name, limits in OFFER.items():
                if any(self.beyond(value, limits, f"offers {name}") for value in terms[name]):
                    return {"type": "refused", "reason": name}
            self.agreed[peer] = terms
        terms = OFFER | {"period": PERIOD}
        return {"type": "welcome", "version": 1, "terms": terms, "emulated": self.emulated}

    def beyond(self, value, limits, name):
        if self.has("open limits") and name.startswith("takes"):
            return not limits[0] < value < limits[1]
        passed = value < limits[0], value > limits[1]
        return any(
            p and not self.has(f"{name} too {end}") for p, end in zip(passed, ENDS, strict=True)
        )

    def poll(self, peer, request):
        return self.state()

    def arm(self, peer, request):
        if self.phase == "armed" and (peer, request["session"]) == (self.owner, self.session):
            return self.state()
        rules = {
            "arms strangers": peer in self.agreed,
            "arms a second": self.phase == "stopped",
            "arms any session": request["session"] == self.session,
            "arms late": request["expires"] >= self.now,
            "arms early": request["expires"] <= self.now + 3 * PERIOD + 1e-6,
        }
        if broken := [flaw for flaw, kept in rules.items() if not (kept or self.has(flaw))]:
            return {"type": "refused", "reason": broken[0]}
        self.phase, self.reason, self.owner, self.seq = "armed", "", peer, 0
        self.terms = OFFER if self.has("its own limits") else self.agreed.get(peer)
        self.accepted = self.lease = self.now
        self.due = self.now + PERIOD
        return self.state()

    def command(self, peer, request):
        def breaks(rules):
            return not all(kept or self.has(flaw) for flaw, kept in rules.items())

        authority = {
            "obeys unarmed": self.phase == "armed",
            "obeys anyone": peer == self.owner,
            "obeys any session": request["session"] == self.session,
        }
        finite = {
            f"takes any {n}": math.isfinite(request[n]) for n in ("a_v", "a_omega", "expires")
        }
        timely = {
            "obeys repeats": request["seq"] != self.seq,
            "obeys old": request["seq"] >= self.seq,
            "obeys late": request["expires"] >= self.now,
            "obeys early": request["expires"] <= self.now + 3 * PERIOD + 1e-6,
        }
        if breaks(authority):
            return
        if breaks(finite) or any(
            self.beyond(request[name], self.terms[name], f"takes {name}")
            for name in ("a_v", "a_omega")
        ):
            self.brake("invalid")
        elif not breaks(timely):
            self.seq, self.held = request["seq"], (request["a_v"], request["a_omega"])
            self.accepted = self.lease = self.now

    def stop(self, peer, request):
        if peer in self.agreed or not self.has("stops for friends"):
            self.brake("stop")
        return self.state()

    def state(self):
        side = -1 if self.has("mirrored pose") else 1
        omega = {"degrees": math.degrees(self.omega), "clockwise rate": -self.omega}
        pose = self.x, side * self.y, math.remainder(side * self.theta, math.tau)
        return {
            "type": "state",
            **{name: getattr(self, name) for name in ("phase", "session", "seq", "accepted")},
            "time": self.now,
            "reason": self.reason,
            "blocked": "" if self.phase == "stopped" else self.phase,
            **dict(zip(("a_v", "a_omega"), self.held, strict=True)),
            "motion": (*pose, self.v, omega.get(self.flaw, side * self.omega)),
            "pose_age": 0.0,
            "dropped": dict(self.dropped),
            "extras": {"true_x": self.x, "true_y": self.y, "true_theta": self.theta},
        }

    def send(self, peer, message):
        self.socket.send_multipart((peer, msgpack.encode(message)))
