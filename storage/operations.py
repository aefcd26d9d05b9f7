"""The project file's sections on where and when to run. No result depends on them."""

from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from riskengine.settings import Section


class ClusterSettings(Section):
    """The three files are for a scheduler at a `tls://` address."""

    scheduler: str | None = None
    timeout: float = Field(default=60, gt=0, le=86_400)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class ScheduleSettings(Section):
    name: str | None = Field(default=None, pattern=r"^[\w. -]+$")
    cron: str = "30 18 * * 1-5"
    timezone: str = "UTC"
    wait_minutes: float = Field(default=120, ge=0, le=1440)
    retry_minutes: float = Field(default=5, gt=0, le=1440)
    catch_up: int = Field(default=30, ge=0)
    port: int = Field(default=0, ge=0, le=65_535)

    @field_validator("cron")
    @classmethod
    def _is_cron(cls, text: str) -> str:
        from cronsim import CronSim, CronSimError

        try:
            CronSim(text, datetime(2000, 1, 1))
        except CronSimError as error:
            raise ValueError(f'{error}. Write it like "30 18 * * 1-5": minute, hour, day, month and weekday') from None
        return text

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'{name!r} is no time zone. Write it like "America/New_York"') from None
        return name
