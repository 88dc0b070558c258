"""`nox` runs ruff, mypy and the tests on both back ends. `nox -l` lists the other sessions."""

import sys

import nox

BACKENDS = ["jax", "tensorflow"]
nox.options.sessions = ["ruff", "mypy", "tests"]


def run(session: nox.Session, extras: str, *command: str, **environment: str) -> None:
    """Run a module in the session's environment, or with --no-venv in nox's own."""
    python = sys.executable
    if session.venv_backend != "none":
        session.install("-e", f".[{extras}]")
        python = "python"
    session.run(python, "-m", *command, env=environment)


@nox.session
def ruff(session: nox.Session) -> None:
    """Lint all code, and check its formatting."""
    run(session, "lint", "ruff", "check")
    run(session, "lint", "ruff", "format", "--check")


@nox.session
def mypy(session: nox.Session) -> None:
    """Check the package's types."""
    run(session, "lint", "mypy")


@nox.session
@nox.parametrize("backend", BACKENDS, ids=BACKENDS)
def tests(session: nox.Session, backend: str) -> None:
    """Test on a back end. Tests that do not depend on it run with the first only."""
    selection = [] if backend == BACKENDS[0] else ["-m", "keras"]
    settings = {"KERAS_BACKEND": backend, "OPENBLAS_NUM_THREADS": "1"}
    if backend == "jax":  # this session compiles many small models, and runs each only briefly
        settings["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
    options = ["--numprocesses=2", "--dist=loadfile", *selection, *session.posargs]
    run(session, "test", "pytest", *options, **settings)


@nox.session
@nox.parametrize("backend", BACKENDS, ids=BACKENDS)
def benchmarks(session: nox.Session, backend: str) -> None:
    """Measure speed, memory and quality. Run it on an idle machine."""
    options = ["-m", "benchmark", "--capture=no", "--quiet", *session.posargs]
    run(session, "test", "pytest", *options, KERAS_BACKEND=backend)
