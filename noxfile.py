"""`nox` runs ruff, mypy, the tests on both back ends and the book. `nox -l` lists the rest."""

import itertools
import os
import re
import sysconfig
from pathlib import Path

import nox

BACKENDS = ["jax", "tensorflow"]
nox.options.sessions = ["ruff", "mypy", "tests", "book"]


def settings(session: nox.Session, backend: str) -> dict[str, str]:
    """For processes that share the cores, compile many small models, and use each briefly."""
    shared = {"KERAS_BACKEND": backend, "OPENBLAS_NUM_THREADS": "1"}
    if backend != "jax":
        return shared
    return shared | {
        "JAX_COMPILATION_CACHE_DIR": str(session.cache_dir.resolve() / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1",
    }


def selection(session: nox.Session, backend: str) -> list[str]:
    """pytest's options. Tests that do not depend on the back end run with the first only."""
    chosen = [] if backend == BACKENDS[0] else ["-m", "keras and not once"]
    return ["--numprocesses=2", "--dist=loadfile", *chosen, *session.posargs]


def run(session: nox.Session, extras: str, tool: str, *arguments: str, **environment: str) -> None:
    """Run a tool of the session's environment, or with --no-venv of nox's own."""
    if session.venv_backend == "none":
        scripts = sysconfig.get_path("scripts")
        tool = os.path.join(scripts, tool)
        environment["PATH"] = scripts + os.pathsep + os.environ["PATH"]  # the book calls `evogo`
    else:
        session.install("-e", f".[{extras}]")
    session.run(tool, *arguments, env=environment)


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
    """Test on a back end."""
    run(session, "test", "pytest", *selection(session, backend), **settings(session, backend))


@nox.session
def oldest(session: nox.Session) -> None:
    """Test with each dependency at the oldest version that pyproject.toml allows."""
    if session.venv_backend == "none":
        session.error("This needs an environment of its own. Leave --no-venv out.")
    project = nox.project.load_toml()["project"]
    wanted = itertools.chain(project["dependencies"], *project["optional-dependencies"].values())
    floors = (re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement) for requirement in wanted)
    pins = Path(session.create_tmp(), "oldest.txt")
    pins.write_text("\n".join(f"{floor[1]}=={floor[2]}" for floor in floors if floor))
    session.install("--constraint", str(pins), "-e", ".[test]")
    session.run("pytest", *selection(session, BACKENDS[0]), env=settings(session, BACKENDS[0]))


@nox.session
@nox.parametrize("backend", BACKENDS, ids=BACKENDS)
def latest(session: nox.Session, backend: str) -> None:
    """Test on the newest NumPy, JAX, Keras and TensorFlow, installed as the install page says."""
    if session.venv_backend == "none":
        session.error("This needs an environment of its own. Leave --no-venv out.")
    project = nox.project.load_toml()
    extras = project["project"]["optional-dependencies"]
    tested = ("simulators", "brax", "baselines", "dask", "experiments", "test")
    tools = [r for name in tested for r in extras[name] if not r.startswith("evogo-keras")]
    session.install("--upgrade", *nox.project.dependency_groups(project, "keras", "gp"), *tools)
    session.install("--no-deps", "gpflow", "-e", ".")
    session.run("pytest", *selection(session, backend), env=settings(session, backend))


@nox.session
def book(session: nox.Session) -> None:
    """Execute every page, and build book/_build/html with warnings as errors."""
    # Jupyter Book's own `build` executes one page at a time, and Sphinx can do several.
    run(session, "book", "jupyter-book", "config", "sphinx", "book")
    options = ["--fail-on-warning", "--fresh-env", "--jobs=2", *session.posargs]
    environment = settings(session, "jax") | {"PYTHONPATH": os.path.abspath("book/_ext")}
    run(session, "book", "sphinx-build", "book", "book/_build/html", *options, **environment)


@nox.session
@nox.parametrize("backend", BACKENDS, ids=BACKENDS)
def benchmarks(session: nox.Session, backend: str) -> None:
    """Measure speed, memory and quality. Run it on an idle machine."""
    options = ["-m", "benchmark", "--capture=no", "--quiet", *session.posargs]
    run(session, "test", "pytest", *options, KERAS_BACKEND=backend)
