"""Options and parsers that several commands share."""

import enum
from typing import Annotated

import typer

from jaxcftp.methods.base import Method
from jaxcftp.methods.cftp import CFTP
from jaxcftp.methods.fill import Fill
from jaxcftp.methods.read_once import ReadOnce


class MethodName(enum.StrEnum):
    cftp = "cftp"
    read_once = "read-once"
    fill = "fill"

    def build(self) -> Method:
        return {"cftp": CFTP(), "read-once": ReadOnce(), "fill": Fill()}[self.value]


Seed = Annotated[int, typer.Option(help="The same seed gives the same samples.")]


def sides(option: str, text: str) -> tuple[int, ...]:
    """Parse a shape such as 64x64."""
    try:
        return tuple(int(side) for side in text.lower().replace(",", "x").split("x"))
    except ValueError:
        raise ValueError(f"{option} takes sides joined by x, such as 64x64; got {text!r}") from None
