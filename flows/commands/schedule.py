"""The `schedule` command, which serves the overnight run through Prefect."""

import hashlib
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from flows.commands.common import open_store, show_notes
from flows.daily.plan import Plan
from flows.runtime.orchestration import prefect_session
from flows.runtime.prefect_server import PersistentServer, child_environment
from flows.runtime.resources import Resources
from flows.terminal import say
from riskengine.folders import cache_home
from storage.project import Project, load_project

REQUEST_VARIABLE = "RISKENGINE_SERVED"  # the variable that tells the served flows what to run


def deployment_name(project: Project) -> str:
    """Return the name of a project's Prefect deployments: `schedule.name`, or else one made from its folder's name."""
    return project.schedule.name or re.sub(r"[^\w.-]+", "-", project.file.resolve().parent.name) or "riskengine"


def serve_schedule(config: Path, location: str | None, resources: Resources) -> int:
    """Serve a project's flows from a child process, until the command is interrupted.

    Unless `PREFECT_API_URL` names a Prefect server, one is started on loopback, and its history is kept.

    Args:
        config: The project file.
        location: The store, or None for the project's own.
        resources: The workers or the scheduler that each run uses.

    Returns:
        The exit status 1, since it returns only if the child process stops by itself.

    Raises:
        Refusal: The inputs are bad, or no Prefect server answers.
    """
    project = load_project(config)
    store = open_store(config, location)
    plan = Plan.of(project, store)
    show_notes(plan.book.notes + plan.notes)
    folder = cache_home() / "schedules" / hashlib.sha256(os.fsencode(config.resolve())).hexdigest()[:16]
    server = PersistentServer(folder, project.schedule.port)
    is_own = not os.environ.get("PREFECT_API_URL")
    os.environ.setdefault("PREFECT_LOGGING_LEVEL", "INFO")
    request = json.dumps(
        [str(config.resolve()), location and store.files.address(), resources.workers, resources.scheduler]
    )
    # In an empty folder, because Prefect imports from the working one, where the user may have packages of our names.
    with prefect_session(server), tempfile.TemporaryDirectory(prefix="riskengine-schedule-") as empty:
        if is_own:
            password = f"in {server.password_file}" if server.password_file.exists() else "that of the environment"
            say(
                f"Prefect's UI is at {os.environ['PREFECT_API_URL'].removesuffix('/api')}, and its password is "
                f"{password}."
            )
        say(
            f"Serving {deployment_name(project)!r} at {project.schedule.cron!r}, {project.schedule.timezone}. "
            "Ctrl-C stops it."
        )
        command = [sys.executable, "-P", "-c", "from flows.schedule.served import serve_flows; serve_flows()"]
        environment = child_environment() | {REQUEST_VARIABLE: request}
        with subprocess.Popen(
            command, cwd=empty, env=environment, stdin=subprocess.PIPE, start_new_session=True
        ) as runner:
            try:
                runner.wait()
            finally:  # a date is committed whole, so a run under way can simply be cut off
                with suppress(ProcessLookupError):
                    os.killpg(runner.pid, signal.SIGKILL)
    say("error: the schedule stopped by itself. Read the messages above, and start it again.")
    return 1
