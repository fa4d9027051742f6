"""Publishing and subscribing as a ROS 2 node does, and saying why nobody is at the other end.

It never publishes `ros_discovery_info`, whose layout differs between distributions. So it is in
`ros2 topic info`, and not in `ros2 node list`.
"""

import os
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from cyclonedds import builtin
from cyclonedds.core import DDSException
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration
from rosbags.typesys import Stores, get_typestore

from controllers.base.errors import InputError
from hw.ros2 import messages
from hw.ros2.options import TYPES, Reliability

# With the type information of Fast DDS 3 (vendor 1.15), Kilted's topics silently never match.
_COMPATIBLE = "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
# Without multicast, a robot that starts later is found only when we announce ourselves again.
_PERSISTENT = (
    "<Discovery><SPDPInterval>1s</SPDPInterval>"
    "<InitialLocatorPruneDelay>inf</InitialLocatorPruneDelay></Discovery>"
)
_THIS_HOST = (
    '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>'
    "<AllowMulticast>false</AllowMulticast></General>"
    "<Discovery><ParticipantIndex>auto</ParticipantIndex>"
    "<MaxAutoParticipantIndex>64</MaxAutoParticipantIndex>"
    '<Peers><Peer address="127.0.0.1"/></Peers></Discovery>'
)
_POLICIES = {2: "durability", 4: "deadline", 8: "liveliness", 11: "reliability"}
_BACKLOG = 32  # messages kept between two cycles
_ANNOUNCEMENTS = 2  # read in one cycle; a robot has hundreds, and each takes a while
_SUGGESTED = 3
_FAREWELL = duration(milliseconds=500)

_domains: WeakValueDictionary[int, Domain] = WeakValueDictionary()


class Participant:
    """A connection to a DDS domain, configured by `CYCLONEDDS_URI`."""

    def __init__(self, domain: int) -> None:
        self.domain_id = domain
        try:
            # A drive and a pose source in one process must share the domain.
            self._domain = _domains.get(domain) or Domain(domain, _configuration())
            _domains[domain] = self._domain
            self.entity = DomainParticipant(domain)
        except (DDSException, UnicodeEncodeError) as error:
            raise InputError(
                f"cannot join DDS domain {domain}; check the network interface, and that "
                f"CYCLONEDDS_URI names a valid configuration in ASCII ({error})"
            ) from None

    def close(self) -> None:
        self.entity.__del__()  # The library has no other way to leave at a known time.
        self._domain = None


def _configuration() -> str:
    own = os.environ.get("CYCLONEDDS_URI", "").strip()
    scope = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "").strip().upper()
    confined = scope in ("LOCALHOST", "OFF") or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    network = own or (_THIS_HOST if confined else "")
    return ",".join(filter(None, (_COMPATIBLE, _PERSISTENT, network)))


class _Endpoint(NamedTuple):
    topic: str
    kind: str
    """The type's short name, such as Twist."""


class _Neighbours:
    """The subscribers or the publishers that have been discovered."""

    def __init__(self, participant: Participant, announcements: object, verb: str) -> None:
        self._reader = builtin.BuiltinDataReader(participant.entity, announcements)
        self._own, self._domain, self._verb = participant.entity.guid, participant.domain_id, verb
        self._found: dict[object, _Endpoint] = {}

    def explain(self, wanted: _Endpoint, option: str, clashes: Any) -> str:
        """Why none of them matches. `clashes` is DDS's status of incompatible QoS."""
        self._update()
        found, (topic, kind) = set(self._found.values()), wanted
        if wanted in found and clashes.total_count:
            policy = _POLICIES.get(clashes.last_policy_id, f"policy {clashes.last_policy_id}")
            advice = f"; change '{option}_qos'" if policy == "reliability" else ""
            return f"what {self._verb} {topic} differs from the node in its QoS {policy}{advice}"
        if wanted in found:
            return (
                f"what {self._verb} {topic} is seen, but has not matched; is its {kind} standard?"
            )
        if others := sorted(other.kind for other in found if other.topic == topic):
            return f"{topic} is {' or '.join(others)}, not {kind}; change '{option}_type'"
        nothing = f"nothing {self._verb} {topic} in ROS domain {self._domain}"
        if not found:
            return f"{nothing}, and no other topic is seen; check ROS_DOMAIN_ID and the network"

        def unlikeness(other: _Endpoint) -> tuple[bool, bool, _Endpoint]:
            return topic.rpartition("/")[2] not in other.topic, other.kind not in TYPES, other

        nearest = sorted(found, key=unlikeness)[:_SUGGESTED]
        return f"{nothing}; there is " + ", ".join(f"{e.topic} ({e.kind})" for e in nearest)

    def _update(self) -> None:
        for news in self._reader.take(_ANNOUNCEMENTS):
            self._found.pop(news.key, None)
            alive = news.sample_info.instance_state == builtin.InstanceState.Alive
            if alive and news.participant_key != self._own and news.topic_name.startswith("rt/"):
                kind = news.type_name.rpartition("::")[2].removesuffix("_")
                self._found[news.key] = _Endpoint(news.topic_name.removeprefix("rt"), kind)


def _topic(participant: Participant, endpoint: _Endpoint) -> Topic:
    return Topic(participant.entity, f"rt{endpoint.topic}", getattr(messages, endpoint.kind))


def _qos(kind: str, reliability: Reliability, *more: Policy) -> Qos:
    type_hash = get_typestore(Stores.ROS2_JAZZY).hash_rihs01(TYPES[kind])
    reliable = reliability == "reliable"
    return Qos(
        Policy.Reliability.Reliable(0) if reliable else Policy.Reliability.BestEffort,
        Policy.Durability.Volatile,
        Policy.Userdata(f"typehash={type_hash};".encode()),
        *more,
    )


class Publisher:
    """Never blocks, and keeps only the newest message, so that no old command is sent again."""

    def __init__(self, participant: Participant, topic: str, kind: str, qos: Reliability) -> None:
        self._endpoint = _Endpoint(topic, kind)
        newest = (
            Policy.History.KeepLast(1),
            Policy.DataRepresentation(use_cdrv0_representation=True),
        )
        self._writer = DataWriter(
            participant.entity, _topic(participant, self._endpoint), _qos(kind, qos, *newest)
        )
        self._subscribers = _Neighbours(
            participant, builtin.BuiltinTopicDcpsSubscription, "subscribes to"
        )

    def publish(self, message: object) -> None:
        self._writer.write(message)

    def flush(self) -> None:
        """Wait a moment for reliable subscribers to confirm the last message."""
        with suppress(AttributeError):  # What cyclonedds 11.0 raises when the time is up.
            self._writer.wait_for_acks(_FAREWELL)

    def why_unmatched(self, option: str) -> str:
        """Empty if there is a subscriber. `option` is the topic's key in the vehicle's file."""
        if self._writer.get_publication_matched_status().current_count:
            return ""
        clashes = self._writer.get_offered_incompatible_qos_status()
        return self._subscribers.explain(self._endpoint, option, clashes)


class Subscription:
    def __init__(self, participant: Participant, topic: str, kind: str, qos: Reliability) -> None:
        self._endpoint = _Endpoint(topic, kind)
        self._reader = DataReader(
            participant.entity,
            _topic(participant, self._endpoint),
            _qos(kind, qos, Policy.History.KeepLast(_BACKLOG)),
        )
        self._publishers = _Neighbours(
            participant, builtin.BuiltinTopicDcpsPublication, "publishes"
        )

    def take(self) -> list[tuple[int, Any]]:
        """The messages that have come, oldest first, each after a number for its publisher."""
        return [
            (message.sample_info.publication_handle, message)
            for message in self._reader.take(_BACKLOG)
            if message.sample_info.valid_data
        ]

    def why_unmatched(self, option: str) -> str:
        """Empty if there is a publisher. `option` is the topic's key in the vehicle's file."""
        if self._reader.get_subscription_matched_status().current_count:
            return ""
        clashes = self._reader.get_requested_incompatible_qos_status()
        return self._publishers.explain(self._endpoint, option, clashes)
