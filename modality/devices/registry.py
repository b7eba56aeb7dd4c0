"""Drivers by name. Any installed package can add one under the entry point group."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from modality.devices.protocol import Driver, SettingsError

GROUP = "modality.drivers"


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def driver_names() -> list[str]:
    return sorted(_entry_points())


def driver_class(name: str) -> type[Driver]:
    entry = _entry_points().get(name)
    if entry is None:
        raise SettingsError(f"There is no driver {name!r}; use {', '.join(driver_names())}.")
    try:
        driver: type[Driver] = entry.load()
    except Exception as error:  # importing a third party's package can raise anything
        raise SettingsError(f"The driver {name!r} cannot be loaded: {error}") from error
    return driver


def open_driver(name: str, settings: Mapping[str, Any]) -> Driver:
    return driver_class(name)(settings)
