"""The options of every subcommand that reads a recording."""

from typing import Annotated

import typer

ChannelsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--channels",
        metavar="A,B",
        help="Channels by name or number (from 1), in order. A-B is a bipolar pair, and A-mean(B,C) a "
        "reference.",
        show_default=False,
    ),
]
SampleRateOption = Annotated[
    float | None,
    typer.Option(
        "--sample-rate", metavar="HZ", help="The rate of a file that states none, or its measured rate."
    ),
]
RunOption = Annotated[
    int | None,
    typer.Option(
        "--run", metavar="N", help="Which run of a file with several, from 1. 'inspect' lists them."
    ),
]
UnitOption = Annotated[
    str | None,
    typer.Option(
        "--unit",
        metavar="UNIT",
        help="The unit of the leads (V, mV, uV, nV), if the file omits or misstates it.",
    ),
]
