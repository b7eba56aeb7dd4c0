"""What an administrator may set on a simulator."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from modality.devices.protocol import SettingsError

Density = Literal["a", "b", "c", "d"]
LesionKind = Literal["mass", "spiculated_mass", "calcifications"]
Offset = Annotated[float, Field(ge=-1, le=1)]


class LesionSetting(BaseModel):
    """A lesion that every subject has. What is left out is drawn from the seed."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: LesionKind
    laterality: Literal["L", "R"] | None = None
    size_mm: float | None = Field(None, ge=3, le=30)
    lateral: Offset | None = None  # -1 is the medial edge of the gland
    superior: Offset | None = None
    anterior: float | None = Field(None, ge=0, le=1)  # 0 is the back of the gland


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    rows: int = Field(3584, ge=32, le=4096)
    columns: int = Field(2816, ge=32, le=4096)
    seed: int = 0
    density: Density | None = None
    thickness: float | None = Field(None, ge=20, le=100)  # mm, under compression
    lesions: tuple[LesionSetting, ...] = Field((), max_length=20)
    detector_id: str = Field("SIM-0001", pattern=r"^[A-Za-z0-9_.-]{1,16}$")
    calibrated_on: date = date(2026, 1, 1)


def read_settings(settings: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(settings)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(str(step) for step in problem["loc"]) or "settings"
        unknown = problem["type"] == "extra_forbidden"
        cause = "The simulator has no such setting" if unknown else problem["msg"]
        raise SettingsError(f"{name}: {cause}.") from None
