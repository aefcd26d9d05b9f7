"""The project file's sections on where and when to run, and what to keep. No result depends on them."""

from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, field_validator

from riskengine.settings import Section


class ClusterSettings(Section):
    """The `[cluster]` section. Its three files are for a scheduler at a `tls://` address.

    Attributes:
        scheduler: The address of a running Dask scheduler, or None for local workers.
        timeout: Seconds to wait for the scheduler, or while it has no workers.
        ca_file: The certificate of the authority that signed the cluster's.
        cert_file: This client's certificate.
        key_file: This client's private key.
    """

    scheduler: str | None = None
    timeout: float = Field(default=60, gt=0, le=86_400)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class VersionSettings(Section):
    """The `[versions]` section: for how many days a replaced version of a date stays readable. None is for ever."""

    keep_days: float | None = Field(default=None, ge=0, le=36_500)


class ScheduleSettings(Section):
    """The `[schedule]` section, which sets up the overnight run.

    Attributes:
        name: The name of the Prefect deployments. By default, that of the project's folder.
        cron: When to run, as a cron expression.
        timezone: The IANA time zone of `cron`, and of the date that a run values.
        wait_minutes: How long after its scheduled time a run waits for late market data.
        retry_minutes: How often it looks for that data.
        catch_up: How many earlier dates a run checks for missing results.
        port: The loopback port of the schedule's own Prefect server. Zero takes any free one.
    """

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
