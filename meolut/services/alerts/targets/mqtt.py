"""Alerts as MQTT messages."""

from __future__ import annotations

import json
import secrets
import struct
import time
from typing import TYPE_CHECKING

from meolut.errors import InputError
from meolut.services.alerts.targets.target import TIMEOUT_S, RefusedError
from meolut.services.archive.alerts import Outgoing
from meolut.settings.operation import Mqtt, revealed

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode


def _is_secure(broker: Mqtt) -> bool:
    return broker.tls or bool(broker.ca_file)


def _port(broker: Mqtt) -> int:
    return broker.port or (8883 if _is_secure(broker) else 1883)


def key(broker: Mqtt) -> str:
    """The broker's key in the outbox."""
    return f"mqtt://{f'[{broker.host}]' if ':' in broker.host else broker.host}:{_port(broker)}/{broker.topic}"


def client(broker: Mqtt, version_5: bool = True) -> Client:
    """An MQTT client with the broker's credentials, not yet connected."""
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

    protocol = MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311
    # Some brokers of version 3.1.1 refuse a client with no ID.
    made = Client(CallbackAPIVersion.VERSION2, f"meolut{secrets.token_hex(8)}", protocol=protocol)
    made.connect_timeout = TIMEOUT_S
    password = revealed(broker.password) if broker.password else None
    # The library sends a password only with a user name, which may be empty.
    made.username_pw_set(broker.username or ("" if password else None), password)
    if _is_secure(broker):
        try:
            made.tls_set(str(broker.ca_file) if broker.ca_file else None)
        except OSError as error:
            raise InputError(f"{broker.ca_file}: cannot be read as certificates ({error.strerror})") from None
    return made


class _NoSessionError(OSError):
    """The broker did not take up this version of the protocol."""


def publish(broker: Mqtt, alert: Outgoing) -> str | None:
    """Publishes an alert and waits for the broker to acknowledge it.

    Version 5 is tried first, since it reports refusals.
    """
    try:
        _publish(client(broker), broker, alert)
    except _NoSessionError:
        _publish(client(broker, version_5=False), broker, alert)
        return "it speaks only MQTT 3.1.1, which acknowledges even a message that it discards; check with a subscriber"
    return None


def _publish(connection: Client, broker: Mqtt, alert: Outgoing) -> None:
    answers: list[ReasonCode] = []
    connection.on_connect = connection.on_publish = lambda _client, _data, _what, reason, _more: answers.append(reason)
    connection.connect(broker.host, _port(broker))
    try:
        _await(connection, answers, 1, _NoSessionError)
        connection.publish(broker.topic, json.dumps(alert), qos=1)
        _await(connection, answers, 2, OSError)
    finally:
        connection.disconnect()


def _await(connection: Client, answers: list[ReasonCode], count: int, unanswered: type[OSError]) -> None:
    deadline, closed = time.monotonic() + TIMEOUT_S, False
    while len(answers) < count:
        if closed or time.monotonic() > deadline:
            raise unanswered("it closed the connection" if closed else "it does not answer")
        try:
            closed = bool(connection.loop(0.2))
        except (ValueError, KeyError, IndexError, struct.error):
            raise unanswered("its answer is not MQTT") from None
    if answers[-1] == "Unsupported protocol version":
        raise unanswered("it speaks neither MQTT 5 nor 3.1.1")
    if answers[-1].is_failure:
        raise RefusedError(str(answers[-1]), own_fault=False)
