"""A target: the core to generate code for, and the part's clock, memory and energy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from n2g_edge.resources import find_toml, shipped_names
from n2g_edge.settings import Settings, read_settings, validate

Core = Literal["cortex-m0plus", "cortex-m4", "cortex-m7", "cortex-m33", "cortex-m55"]
DTCM_START = 0x2000_0000
Range = tuple[NonNegativeFloat, NonNegativeFloat]  # typical, then worst


@dataclass(frozen=True)
class PowerCase:
    compute_uw: float
    sleep_uw: float
    wake_up_uw: float
    acquisition_uw: float
    total_uw: float
    battery_days: float | None


@dataclass(frozen=True)
class DevicePower:
    """The whole microcontroller, estimated. The amplifier, the stimulator and the radio are not in it."""

    typical: PowerCase
    worst: PowerCase
    battery_mwh: float | None


class Target(Settings):
    name: str = Field(min_length=1, max_length=80)
    description: str = ""
    core: Core
    clock_hz: int = Field(gt=0)
    flash_bytes: int = Field(gt=0)
    ram_bytes: int = Field(gt=0)
    flash_wait_states: int = Field(default=0, ge=0, le=255)
    flash_line_bytes: Literal[4, 8, 16, 32, 64] = 16
    flash_code_cache_bytes: int = Field(default=0, ge=0, le=65536)
    flash_data_cache_bytes: int = Field(default=0, ge=0, le=65536)
    flash_cache_shared: bool = False  # constants go through the code cache too
    dtcm_bytes: int | None = Field(default=None, gt=0)  # at DTCM_START, where other RAM lies behind a cache
    multiply_cycles: Literal[1, 32] = 1  # the chip maker's choice on a Cortex-M0+
    energy_pj_per_cycle: float | None = Field(default=None, gt=0)
    power_budget_uw: float | None = Field(default=None, gt=0)
    sleep_uw: Range | None = None
    wake_up_nj: float | None = Field(default=None, ge=0)
    acquisition_uw: Range | None = None
    battery_mwh: float | None = Field(default=None, gt=0)
    sources: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _power_is_whole(self) -> Self:
        parts = (self.sleep_uw, self.wake_up_nj, self.acquisition_uw, self.energy_pj_per_cycle)
        if None in parts and (parts[:3] != (None,) * 3 or self.battery_mwh):
            raise ValueError(
                "the whole chip's power needs all of energy_pj_per_cycle, sleep_uw, wake_up_nj and "
                "acquisition_uw. Add the missing ones"
            )
        if any(pair and pair[0] > pair[1] for pair in (self.sleep_uw, self.acquisition_uw)):
            raise ValueError("write sleep_uw and acquisition_uw as [typical, worst], the smaller first")
        return self

    @model_validator(mode="after")
    def _one_cache_serves_constants(self) -> Self:
        if self.flash_cache_shared and self.flash_data_cache_bytes:
            raise ValueError("with flash_cache_shared there is one cache. Remove flash_data_cache_bytes")
        return self

    def with_wait_states(self, count: int | None) -> "Target":
        """Return the same part with another flash latency, or as it is for None."""
        if count is None:
            return self
        return validate({**self.model_dump(), "flash_wait_states": count}, Target, "--wait-states")

    def device_power(
        self, mean_cycles: float, worst_cycles: float, outputs_per_second: float
    ) -> DevicePower | None:
        """The core wakes once an output, and DMA takes the samples. None without the target's figures."""
        if self.sleep_uw is None or self.acquisition_uw is None or self.wake_up_nj is None:
            return None
        cases = []
        for cycles, sleep, acquisition in zip(
            (mean_cycles, worst_cycles), self.sleep_uw, self.acquisition_uw, strict=True
        ):
            compute, wake_up = (
                self.power_uw(cycles, outputs_per_second) or 0,
                self.wake_up_nj * outputs_per_second / 1000,
            )
            total = compute + sleep + wake_up + acquisition
            days = self.battery_mwh and 1000 * self.battery_mwh / total / 24
            cases.append(PowerCase(compute, sleep, wake_up, acquisition, total, days))
        return DevicePower(cases[0], cases[1], self.battery_mwh)

    def power_uw(self, cycles_per_output: float, outputs_per_second: float) -> float | None:
        """Compute power alone: the core sleeps for free between outputs. None without an energy figure."""
        if self.energy_pj_per_cycle is None:
            return None
        return cycles_per_output * outputs_per_second * self.energy_pj_per_cycle * 1e-6


def load_target(target: str | Path | Target) -> Target:
    """Load a shipped target by name, or a user's TOML file."""
    if isinstance(target, Target):
        return target
    return read_settings(find_toml(target, "targets", "target"), Target)


def list_targets() -> list[Target]:
    """Return the shipped targets."""
    return [load_target(name) for name in shipped_names("targets")]
