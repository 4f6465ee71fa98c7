"""An MQTT connection that stays up. Nodes and the orchestrator both use it."""

from __future__ import annotations

import logging
import secrets
import socket
import ssl
import threading
from collections import deque
from typing import Any, Callable

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from agent_node import wire
from agent_node.policy import Payload
from agent_node.settings import BrokerAccess
from agent_node.topics import Topics

log = logging.getLogger(__name__)
KEEPALIVE_SECONDS = 15
MAX_UNSENT_BYTES = 8 * 2**20

# (direction, node, the rest of the topic, payload)
Handler = Callable[[str, int, str, Payload], None]


class Connection:
    """Everything goes at QoS 0: a broker may drop what it has acknowledged, so the ends confirm instead."""

    def __init__(
        self,
        access: BrokerAccess,
        subscriptions: list[str],
        handler: Handler,
        last_will: tuple[str, bytes] | None = None,
    ) -> None:
        """`handler` runs in a thread of the connection's. `last_will` is a topic and a message."""
        self.topics = Topics(access.prefix)
        self.connected = threading.Event()  # set once the subscriptions stand
        self.refusal: str | None = None
        self.bad_messages = 0
        self.losses = 0  # how often it has broken
        self._access = access
        self._subscriptions = subscriptions
        self._passing: list[str] = []  # subscriptions that change from run to run
        self._is_subscribing = False  # this connection has sent its first subscriptions
        self._subscribing = threading.Lock()
        self._handler = handler
        self._unsent: deque[tuple[mqtt.MQTTMessageInfo, int]] = deque()
        self._unsent_bytes = 0
        self._has_numpy = False
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2, f"edgebed{secrets.token_hex(8)}")
        client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(ssl.create_default_context(cadata=access.ca_certificate))
        if last_will:
            client.will_set(*last_will)
        client.reconnect_delay_set(1, 2)
        client.on_socket_open = _send_without_delay
        client.on_connect = self._on_connect
        client.on_subscribe = lambda *_: self.connected.set()
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message

    def start(self) -> None:
        self._client.connect_async(self._access.host, self._access.port, KEEPALIVE_SECONDS)
        self._client.loop_start()

    def stop(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def also_hear(self, topics: list[str]) -> None:
        """In place of the last call's. The broker takes them up before whatever is published next."""
        with self._subscribing:
            old, self._passing = set(self._passing), topics
            if self._is_subscribing:
                if dropped := sorted(old.difference(topics)):
                    self._client.unsubscribe(dropped)
                if added := [(topic, 0) for topic in topics if topic not in old]:
                    self._client.subscribe(added)

    def publish(self, topic: str, message: bytes) -> None:
        self._client.publish(topic, message)

    def offer(self, topic: str, message: bytes) -> bool:
        """Publish what may be lost, unless the link is down or behind. For one thread's use."""
        while self._unsent and _has_left(self._unsent[0][0]):
            self._unsent_bytes -= self._unsent.popleft()[1]
        if not self.connected.is_set() or self._unsent_bytes > MAX_UNSENT_BYTES:
            return False
        self._unsent.append((self._client.publish(topic, message), len(message)))
        self._unsent_bytes += len(message)
        return True

    def _on_connect(
        self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any
    ) -> None:
        if reason.is_failure:
            if self.refusal != str(reason):
                log.error("the broker refused the connection: %s", reason)
            self.refusal = str(reason)
        else:
            self.refusal = None
            with self._subscribing:
                client.subscribe([(topic, 0) for topic in self._subscriptions + self._passing])
                self._is_subscribing = True

    def _on_disconnect(self, *_: Any) -> None:
        self._is_subscribing = False
        self.losses += self.connected.is_set()
        self.connected.clear()

    def _on_message(self, _client: mqtt.Client, _data: Any, message: mqtt.MQTTMessage) -> None:
        if message.retain:  # Edgebed retains nothing, so this is someone's leftover
            return
        if not self._has_numpy and message.topic.endswith("/command") and wire.holds_arrays(message.payload):
            # This thread also sends the heartbeats, and a small board takes many seconds to import numpy.
            threading.Thread(target=self._deliver_first_arrays, args=[message], daemon=True).start()
        else:
            self._deliver(message)

    def _deliver_first_arrays(self, message: mqtt.MQTTMessage) -> None:
        self._deliver(message)
        self._has_numpy = True

    def _deliver(self, message: mqtt.MQTTMessage) -> None:
        try:
            self._handler(*self.topics.split(message.topic), wire.decode(message.payload))
        except Exception as error:  # an exception here would end paho's thread
            self.count_bad_message(error)

    def count_bad_message(self, error: Exception) -> None:
        self.bad_messages += 1
        if self.bad_messages <= 10:
            log.warning("dropped a bad message: %r", error)


def _has_left(info: mqtt.MQTTMessageInfo) -> bool:
    return info.rc != mqtt.MQTT_ERR_SUCCESS or info.is_published()


def _send_without_delay(_client: mqtt.Client, _data: Any, opened: Any) -> None:
    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
