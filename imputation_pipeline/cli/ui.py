"""`impute ui`: Dagster's web UI and daemon."""

from pathlib import Path

from imputation_pipeline.cli.pipeline_options import Port, ProjectFolder, say


def command(folder: ProjectFolder = Path(), port: Port = 3000) -> None:
    """Serve the web UI on this machine. While it is up, runs start on schedule and when input files change."""
    from imputation_pipeline import processes
    from imputation_pipeline.orchestration import instance, options, server
    from imputation_pipeline.project import Project

    project = Project.at(folder)
    options.check(project)
    with processes.until_stopped(), instance.only_server(project) as home:
        port = processes.free_port(port)
        instance.open_instance(project).dispose()
        say("Starting Dagster.")
        with server.start(home, port, server.environment(project, home)) as ui:
            server.keep_serving(project, ui, port, say)
