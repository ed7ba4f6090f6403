"""The distributed profile: where its queue and database are. It lies in the project, which all machines share."""

import json
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from imputation_pipeline import atomic
from imputation_pipeline.errors import InputError
from imputation_pipeline.project import Project


def home(project: Project) -> Path:
    return project.dagster_home / "cluster"


def require_extra() -> None:
    if not all(map(find_spec, ("dagster_celery", "dagster_postgres", "redis"))):
        remedy = "Install imputation-pipeline with its extra `distributed`."
        raise InputError("the distributed profile is not installed", remedy=remedy)


@dataclass(frozen=True)
class Profile:
    redis: str
    postgres: str
    workers: int
    """The workers on all machines; a stage's groups are dealt out by this number."""
    lost_after: float
    """Seconds of silence after which a worker's step goes to another."""

    @classmethod
    def of(cls, project: Project) -> "Profile":
        require_extra()
        path = home(project) / "profile.json"
        if not path.exists():
            raise InputError("has no cluster running", file=project.root, remedy="Start one with `impute cluster`.")
        return cls(**json.loads(path.read_bytes()))

    def save(self, project: Project, instance_settings: str) -> None:
        """Both files hold passwords, so only their owner may enter the folder."""
        home(project).mkdir(parents=True, exist_ok=True)
        home(project).chmod(0o700)
        url = "postgresql+psycopg2://" + self.postgres.partition("://")[2]
        storage = f"storage:\n  postgres:\n    postgres_url: {json.dumps(url)}\n"
        atomic.write(home(project) / "dagster.yaml", (instance_settings + storage).encode())
        atomic.write(home(project) / "profile.json", json.dumps(asdict(self)).encode())

    def celery(self) -> dict[str, Any]:
        """A step leaves the queue only once it is done, so that a dead worker's step is handed out again."""
        return {
            "task_acks_late": True,
            "task_reject_on_worker_lost": True,
            "worker_prefetch_multiplier": 1,
            "broker_transport_options": {"visibility_timeout": self.lost_after, "max_retries": 3},
        }
