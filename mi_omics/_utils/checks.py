"""Checks of one option's value, whose errors name the option."""

from collections.abc import Collection
from numbers import Integral, Real


def check_whole(name: str, value: object, least: int, most: float = float("inf")) -> None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == float("inf") else f"from {least} to {most}"
        raise ValueError(f"`{name}` must be a whole number {span}, not {value!r}.")


def check_number(name: str, value: object, least: float, most: float) -> None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most
    ):
        raise ValueError(f"`{name}` must be a number from {least} to {most}, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, choices))}, not {value!r}.")
