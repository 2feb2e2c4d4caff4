"""Alerts as MQTT messages."""

from __future__ import annotations

import json
import time
from typing import TYPE_CHECKING

from meolut.errors import InputError
from meolut.services.alerts.targets.target import TIMEOUT_S, RefusedError
from meolut.services.archive.alerts import Alert
from meolut.settings.operation import Mqtt, revealed

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode


def _is_secure(broker: Mqtt) -> bool:
    return broker.tls or bool(broker.ca_file)


def _port(broker: Mqtt) -> int:
    return broker.port or (8883 if _is_secure(broker) else 1883)


def key(broker: Mqtt) -> str:
    return f"mqtt://{f'[{broker.host}]' if ':' in broker.host else broker.host}:{_port(broker)}/{broker.topic}"


def client(broker: Mqtt) -> Client:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

    # Before version 5, a broker acknowledges a message that it has refused.
    made = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion.MQTTv5)
    made.connect_timeout = TIMEOUT_S
    made.username_pw_set(broker.username, revealed(broker.password) if broker.password else None)
    if _is_secure(broker):
        try:
            made.tls_set(str(broker.ca_file) if broker.ca_file else None)
        except OSError as error:
            raise InputError(f"{broker.ca_file}: cannot be read as certificates ({error.strerror})") from None
    return made


def publish(broker: Mqtt, alert: Alert) -> None:
    """Returns once the broker has it."""
    connection, answers = client(broker), list["ReasonCode"]()
    connection.on_connect = connection.on_publish = lambda _client, _data, _what, reason, _more: answers.append(reason)
    connection.connect(broker.host, _port(broker))
    try:
        _await(connection, answers, 1)
        connection.publish(broker.topic, json.dumps(alert), qos=1)
        _await(connection, answers, 2)
    finally:
        connection.disconnect()


def _await(connection: Client, answers: list[ReasonCode], count: int) -> None:
    deadline, closed = time.monotonic() + TIMEOUT_S, False
    while len(answers) < count:
        if closed or time.monotonic() > deadline:
            raise OSError("it closed the connection" if closed else "it does not answer")
        closed = bool(connection.loop(0.2))
    if answers[-1].is_failure:
        raise RefusedError(str(answers[-1]), own_fault=False)
