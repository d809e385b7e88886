"""A real Home Assistant on loopback, for check.py. It runs in Home Assistant's own Python.

python instance.py FOLDER BROKER_PORT HTTP_PORT DOCS_PAGE

It has a light and the automations of DOCS_PAGE, and prints each change of state as a line of JSON. The `hass`
command is not used, since its default integrations search the network.
"""

import asyncio
import hashlib
import json
import os
import re
import sys
import traceback
from pathlib import Path
from typing import Any

import yaml
from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.helpers import recorder
from homeassistant.setup import async_setup_component

LIGHT = {"name": "Porch", "turn_on": [], "turn_off": []}


def say(**line: Any) -> None:
    print(json.dumps(line, default=str), flush=True)


async def loopback(*_: object) -> str:
    return "127.0.0.1"


async def start(folder: str, broker_port: int, config: dict[str, Any]) -> None:
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    recorder.async_initialize_recorder(hass)

    from homeassistant.components import http, image

    http.async_get_source_ip = loopback  # or it would look for a route to the internet

    async def changed(event: core.Event) -> None:
        if (state := event.data["new_state"]) is None:
            return
        line = {"entity": state.entity_id, "state": state.state, "attributes": dict(state.attributes)}
        if state.domain == "image" and state.state not in ("unknown", "unavailable"):
            picture = await image.async_get_image(hass, state.entity_id)
            line["sha256"] = hashlib.sha256(picture.content).hexdigest()
        say(**line)

    hass.bus.async_listen("state_changed", changed)
    for domain in "homeassistant", "http", "recorder", "mqtt", "template", "automation":
        if not await async_setup_component(hass, domain, config):
            raise RuntimeError(f"{domain} could not be set up")
    store = await http.config.async_get_and_load_store(hass)
    if store.pending is not None:  # or it would stop after five minutes, and then listen on all addresses
        await store.async_promote_pending()
    await hass.async_start()
    if not hass.config_entries.async_entries("mqtt"):  # the broker cannot be set in YAML
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        others = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        broker = {"broker": "127.0.0.1", "port": broker_port, "other_settings": others}
        await hass.config_entries.flow.async_configure(flow["flow_id"], broker)
    say(version=core.__version__)
    await asyncio.to_thread(sys.stdin.read)
    await hass.async_stop()


if __name__ == "__main__":
    folder, broker_port, http_port, page = sys.argv[1:]
    automations = re.findall(r"```yaml\n(.*?)```", Path(page).read_text("utf-8"), re.DOTALL)
    settings = {
        "homeassistant": {},
        "http": {"server_host": ["127.0.0.1"], "server_port": int(http_port)},
        "recorder": {},
        "template": [{"light": [LIGHT]}],
        "automation": [yaml.safe_load(text) for text in automations],
    }
    try:
        asyncio.run(start(folder, int(broker_port), settings))
    except Exception:
        traceback.print_exc()
        os._exit(1)  # its threads would keep it alive
    os._exit(0)
