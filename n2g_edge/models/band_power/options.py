"""The `--set` keys that these decoders share, and each paper's frequency bands."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field

from n2g_edge.settings import Settings

LOWEST_HZ, NARROWEST_HZ = 1.0, 1.0
LONGEST_WINDOW_S = 10.0


def _checked_band(band: tuple[float, ...]) -> tuple[float, ...]:
    if band[0] < LOWEST_HZ or band[1] < band[0] + NARROWEST_HZ:
        raise ValueError(
            f"a band starts at {LOWEST_HZ:g} Hz or above and is at least {NARROWEST_HZ:g} Hz wide"
        )
    if not all(0 < seconds <= LONGEST_WINDOW_S for seconds in band[2:]):
        raise ValueError(f"a band's third number is its window, of up to {LONGEST_WINDOW_S:g} s")
    return band


Edges = Annotated[tuple[float, float], AfterValidator(_checked_band)]
# Low and high in Hz, then optionally the seconds over which power is averaged.
BandSetting = Annotated[tuple[float, ...], Field(min_length=2, max_length=3), AfterValidator(_checked_band)]
Bands = Annotated[tuple[BandSetting, ...], Field(min_length=1, max_length=32)]
Lags = Annotated[int, Field(ge=1, le=100)]

MERK_BANDS = (
    (4, 8, 1.0),
    (8, 12, 0.5),
    (13, 35, 0.5),
    (13, 20, 0.5),
    (20, 35, 0.5),
    (60, 200, 0.1),
    (60, 80, 0.1),
    (90, 200, 0.1),
)
LEE_BANDS = tuple((low, low + 4) for low in range(2, 58, 4))
TAN_BANDS = ((4, 10), (14, 22), (23, 35), (36, 45), (55, 90))


class GainOptions(Settings):
    gain_jitter: float = Field(default=0.2, ge=0, le=1)  # standard deviation of a lead's log gain in training


class FeatureOptions(GainOptions):
    bands: Bands
    normalise: Literal["fixed", "median"] = "fixed"


class WindowOptions(FeatureOptions):
    lags: Lags
    spoc: bool = False
    search: bool = False
    rounds: int = Field(default=10, ge=1, le=200)
    cross_validate: bool = True


class MerkOptions(WindowOptions):
    bands: Bands = MERK_BANDS
    lags: Lags = 5


class LeeOptions(WindowOptions):
    bands: Bands = LEE_BANDS
    lags: Lags = 20
    threshold: float | None = Field(default=None, ge=0, lt=1)  # a label above it is class 1


class EitherTaskOptions(LeeOptions):
    task: Literal["auto", "regression", "classification"] = "auto"


NORMALISATIONS = {"normalise": ("fixed", "median")}
Options = TypeVar("Options", bound=Settings)


def variants(options: Options, choices: Mapping[str, Sequence[Any]], given: Settings) -> Iterator[Options]:
    """Yield `options` with every combination of those choices that the user has not `given`."""
    free = {key: values for key, values in choices.items() if key not in given.model_fields_set}
    for values in product(*free.values()):
        yield options.model_copy(update=dict(zip(free, values, strict=True)))


def chosen_settings(options: Settings, keys: Iterable[str], given: Settings) -> dict[str, Any]:
    """Return, as plain JSON, the values of those `keys` that the user left to the fit."""
    values = options.model_dump(mode="json")
    return {key: values[key] for key in keys if key not in given.model_fields_set}
