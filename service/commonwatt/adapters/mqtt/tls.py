"""TLS for the broker. Verification cannot be switched off."""

import ssl
from typing import Any

from commonwatt.adapters.secrets import read_secret
from commonwatt.errors import InputError
from commonwatt.settings.links import Mqtt


def client_context(settings: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: {settings.ca_file}: {error.strerror}.") from None
    if name := settings.server_name:
        wrap = context.wrap_socket

        def wrap_as_named(*given: Any, **options: Any) -> ssl.SSLSocket:
            options["server_hostname"] = name
            return wrap(*given, **options)

        # paho always verifies against the host that it connects to.
        context.wrap_socket = wrap_as_named  # type: ignore[method-assign]
    if settings.cert_file:
        # Never None, or OpenSSL would wait for somebody to type it.
        passphrase = read_secret("COMMONWATT_MQTT_KEY_PASSWORD") or ""
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, passphrase)
        except OSError as error:
            raise InputError(
                f"mqtt.cert_file: {settings.cert_file} and its key cannot be used: "
                f"{error.strerror}. Both must be PEM files that belong together."
            ) from None
    return context
