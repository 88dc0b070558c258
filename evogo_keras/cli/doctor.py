"""`evogo doctor`: what a bug report needs to say about an installation, and a benchmark."""

import argparse
import json
import os
import platform
from importlib import metadata
from pathlib import Path

from evogo_keras import __version__
from evogo_keras.cli import options
from evogo_keras.evaluation.tasks import core_count
from evogo_keras.run.files import replacing
from evogo_keras.runtime import backend, devices

_LIBRARIES = (
    *("keras", "tensorflow", "jax", "jaxlib", "gpflow", "numpy", "scipy", "distributed", "optuna"),
)
_CUDA_LIBRARIES = ("jax-cuda", "nvidia-cudnn", "nvidia-cusolver")  # their names end in the version
#: By name, since the output is for pasting in public, and other programs' secrets begin alike.
_SETTINGS = (
    *("KERAS_BACKEND", "CUDA_VISIBLE_DEVICES", "NVIDIA_TF32_OVERRIDE", "XLA_FLAGS"),
    *("JAX_PLATFORMS", "JAX_ENABLE_X64", "TF_DETERMINISTIC_OPS", *devices.SHARED_MEMORY),
)


def add_commands(commands: options.Commands) -> None:
    parser = commands.add_parser("doctor", help="show versions and devices, and check the GP")
    parser.set_defaults(handle=handle)
    options.add_backend(parser)
    parser.add_argument(
        "--benchmark",
        action="store_true",
        help="also run every kind of train step, and time the paper's; this takes a few minutes",
    )
    parser.add_argument("--json", metavar="FILE", type=Path, help="write the findings here too")


class _Findings:
    """Each is shown at once, since the first ones matter most when a later step crashes."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._values: dict[str, object] = {}
        self.failed: list[str] = []

    def add(self, name: str, value: object, text: str = "", passed: bool = True) -> None:
        print(f"{name:<25} {text or value}{'' if passed else '  FAILED'}", flush=True)
        self._values[name] = value
        if not passed:
            self.failed.append(name)
        if self._path:
            with replacing(self._path) as draft:
                draft.write_text(json.dumps(self._values | {"failed": self.failed}, indent=1))


def handle(arguments: argparse.Namespace) -> int:
    findings = _Findings(arguments.json)
    _describe(findings)
    _check_the_gp(findings)
    if arguments.benchmark:
        _check_the_train_steps(findings)
        _time(findings)
    if findings.failed:
        advice = " Until it is fixed, set CUDA_VISIBLE_DEVICES=-1 to use the CPU."
        print(f"Please report this.{advice if devices.visible_gpus() else ''}")
    return int(bool(findings.failed))


def _describe(findings: _Findings) -> None:
    findings.add("evogo-keras", __version__)
    system = f"{platform.python_version()} on {platform.platform()}, {core_count()} cores"
    findings.add("python", system)
    versions = {
        found.name.lower().replace("_", "-"): found.version
        for found in reversed([*metadata.distributions()])
    }
    for name in (*_LIBRARIES, *sorted(n for n in versions if n.startswith(_CUDA_LIBRARIES))):
        findings.add(name, versions.get(name, "not installed"))
    for name in (name for name in _SETTINGS if name in os.environ):
        findings.add(name, os.environ[name])
    findings.add("back end", backend.name())
    findings.add("NVIDIA GPUs visible", devices.visible_gpus())
    backend.load_keras()
    devices.warn_of_an_idle_gpu(backend.name())
    findings.add("training", devices.in_use())


def _check_the_gp(findings: _Findings) -> None:
    from evogo_keras.diagnostics import agreement, reference

    def compare(name: str, gps: reference.Reference, rounded: bool = False) -> None:
        errors = agreement.errors(gps, rounded)
        agrees = all(error <= agreement.TOLERANCE for error in errors.values())
        verdict = "agrees with GPflow" if agrees else "differs from GPflow"
        sizes = ", ".join(f"{what} {error:.1e}" for what, error in errors.items())
        text = f"{verdict}{', as it must' if rounded and not agrees else ''}. Errors: {sizes}"
        findings.add(name, errors, text, passed=agrees != rounded)

    gps = reference.shipped()
    used = agreement.devices_used(gps)
    is_placed = ("cpu" in used.values()) != bool(devices.gpus_of(backend.name()))
    text = "weights on the {weights}, results on the {results}".format(**used)
    findings.add("arrays", used, text, is_placed)
    findings.add("largest error allowed", agreement.TOLERANCE)
    compare("frozen GP", gps)
    compare("the same at 10 bits", gps, rounded=True)
    try:
        backend.load_gpflow()
    except ModuleNotFoundError as error:
        findings.add("GP fit", f"not possible, since {error.name} is not installed")
    else:
        findings.add("GP fit", devices.described("tensorflow"))
        compare("a GP fitted here", reference.fitted())


def _check_the_train_steps(findings: _Findings) -> None:
    from evogo_keras.diagnostics import reference, train_steps

    is_on_cpu = not devices.gpus_of(backend.name())  # a GPU repeats a seed only if it is told to
    for kind, outcome in train_steps.outcomes(reference.shipped()):
        text = "the loss falls" if outcome["learns"] else "the loss does not fall"
        text += ", and a seed repeats" if outcome["repeats"] else ", and a seed does not repeat"
        passed = outcome["learns"] and (outcome["repeats"] or not is_on_cpu)
        findings.add(f"step: {kind}", outcome, text, passed)


def _time(findings: _Findings) -> None:
    from evogo_keras.diagnostics import timing

    rate = timing.matmul_gflops()
    findings.add("float32 products", {"gflops": rate}, f"{rate:,.0f} GFLOP/s")
    for dim in timing.DIMENSIONS:
        step = timing.paper_step(dim)
        text = (
            f"{step['step_seconds'] * 1e3:,.2f} ms a step, at {step['gflops'] / rate:.2f} of that "
            f"rate; {step['generation_seconds']:,.0f} s a generation; "
            f"{step['compile_seconds']:.1f} s to compile"
        )
        findings.add(f"paper, {dim} dimensions", step, text)
