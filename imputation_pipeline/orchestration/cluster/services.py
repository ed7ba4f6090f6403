"""`impute cluster`: PostgreSQL, Redis, Celery workers and the UI for one project."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from imputation_pipeline.errors import InputError
from imputation_pipeline.orchestration import instance, server
from imputation_pipeline.orchestration.cluster import profile
from imputation_pipeline.orchestration.cluster.profile import Profile
from imputation_pipeline.processes import LOOPBACK, Service, free_port, listening
from imputation_pipeline.project import Project

Say = Callable[[str], None]


def lead(
    project: Project,
    say: Say,
    *,
    workers: int,
    port: int | None,
    redis: str | None,
    postgres: str | None,
    elsewhere: int,
    lost_after: float,
) -> None:
    """Run the profile until interrupted. A service without an address is started here, on loopback."""
    profile.require_extra()
    home = profile.home(project)
    with ExitStack() as stack:
        stack.enter_context(instance.only_server(project))
        if port is not None:
            port = free_port(port)
        services: list[Service] = []
        redis = redis or _start_redis(stack, home, services)
        postgres = postgres or _start_postgres(stack, home, services)
        Profile(redis, postgres, workers + elsewhere, lost_after).save(project, instance.SETTINGS + instance.MONITORING)
        stack.callback((home / "profile.json").unlink, missing_ok=True)
        _require_services(project)
        started = _start_workers(stack, project, workers, say)
        say(f"The cluster is ready: `impute run --cluster --project {project.root}` uses it.")
        if port is None:
            _watch(services, started, say)
        else:
            ui = stack.enter_context(server.start(home, port, server.environment(project, home, cluster=True)))
            server.keep_serving(project, ui, port, say, services)


def join(project: Project, say: Say, *, workers: int) -> None:
    """Add this machine's workers to the project's cluster, until interrupted."""
    _require_services(project)
    with ExitStack() as stack:
        _watch([], _start_workers(stack, project, workers, say), say)


def program(name: str) -> str | None:
    """A server's program, on the PATH or where Debian keeps PostgreSQL's."""
    versions = sorted(Path("/usr/lib/postgresql").glob("[0-9]*/bin"), key=lambda path: -float(path.parent.name))
    return shutil.which(name) or shutil.which(name, path=os.pathsep.join(map(str, versions)))


def _required(name: str, package: str, option: str) -> str:
    if found := program(name):
        return found
    raise InputError(f"{name} is not installed", remedy=f"Install Debian's {package}, or give {option} URL.")


def _require_services(project: Project) -> None:
    instance.open_cluster_instance(project).dispose()


def _start_redis(stack: ExitStack, home: Path, services: list[Service]) -> str:
    program_file = _required("redis-server", "redis-server", "--redis")
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="impute-redis-")))
    port, password = free_port(), secrets.token_hex(16)
    (folder / "redis.conf").write_text(f'bind {LOOPBACK}\nport {port}\nrequirepass {password}\nsave ""\n')
    service = stack.enter_context(Service([program_file, "redis.conf"], home / "logs" / "redis.log", **_apart(folder)))
    service.wait_until(lambda: listening(port))
    services.append(service)
    return f"redis://:{password}@{LOOPBACK}:{port}/0"


def _start_postgres(stack: ExitStack, home: Path, services: list[Service]) -> str:
    """A database that lasts as long as the command. PostgreSQL refuses to run as root, so root lends it an account."""
    programs = Path(_required("initdb", "postgresql", "--postgres")).resolve().parent
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="impute-postgres-")))
    port, password, options = free_port(), secrets.token_hex(16), _apart(folder)
    (folder / "password").write_text(password)
    if os.geteuid() == 0:
        import pwd

        accounts = {account.pw_name: account for account in pwd.getpwall()}
        account = accounts.get("postgres") or accounts["nobody"]
        options |= {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
        for path in (folder, folder / "password"):
            os.chown(path, account.pw_uid, account.pw_gid)
    layout = ["-D", "data", "-U", "impute", "--pwfile=password", "--auth=scram-sha-256", "--no-locale", "-E", "UTF8"]
    with Service([programs / "initdb", *layout, "--no-sync"], home / "logs" / "initdb.log", **options) as initdb:
        if initdb.process.wait():
            initdb.require_running()
    command = [programs / "postgres", "-D", "data", "-h", LOOPBACK, "-p", port, "-k", "", "-F"]
    service = stack.enter_context(Service(command, home / "logs" / "postgres.log", **options))
    probe = [str(programs / "pg_isready"), "-q", "-h", LOOPBACK, "-p", str(port)]
    service.wait_until(lambda: subprocess.run(probe, check=False).returncode == 0)
    services.append(service)
    return f"postgresql://impute:{password}@{LOOPBACK}:{port}/postgres"


def _apart(folder: Path) -> dict[str, Any]:
    """Out of reach of the terminal's Ctrl-C, so that a service outlives the workers that need it."""
    return {"cwd": folder, "start_new_session": True}


def _start_workers(stack: ExitStack, project: Project, count: int, say: Say) -> list[Service]:
    home = profile.home(project)
    variables = server.environment(project, home, cluster=True) | {"C_FORCE_ROOT": "1"}
    celery = [sys.executable, "-m", "celery", "-A", f"{__package__}.worker", "worker", "--concurrency=1"]
    celery += ["--loglevel=INFO", "--without-gossip", "--without-mingle"]
    started = []
    for number in range(1, count + 1):
        name = f"worker{number}@{socket.gethostname()}"
        worker = Service([*celery, f"--hostname={name}"], home / "logs" / f"{name}.log", env=variables, **_apart(home))
        started.append(stack.enter_context(worker))
    for worker in started:
        worker.wait_until(lambda log=worker.log: b" ready." in log.read_bytes())  # type: ignore[misc]
        say(f"{worker.log.stem} is ready (process {worker.process.pid}).")
    return started


def _watch(services: list[Service], workers: list[Service], say: Say) -> None:
    while True:
        time.sleep(1)
        for service in services:
            service.require_running()
        for worker in [worker for worker in workers if worker.process.poll() is not None]:
            say(f"{worker.log.stem} has stopped, and its step goes to another worker; see {worker.log}.")
            workers.remove(worker)
