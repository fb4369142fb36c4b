"""One function for each command. Each imports what only it needs, so that start-up is quick."""

import os
import shlex
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from normotope.cli.earlier import moved_to
from normotope.cli.report import describe_result
from normotope.cli.signals import uninterrupted
from normotope.cli.terminal import Exit, Progress, complain, say
from normotope.errors import ConversionWarning, InputError
from normotope.examples import example_names, example_path
from normotope.readers.modelfile.document import parse_document, read_text
from normotope.results import storage
from normotope.results.files import write_atomically
from normotope.results.storage import prepare_folder
from normotope.results.tube import Tube, problem_of

if TYPE_CHECKING:
    from normotope.model import Model

_DEFAULT_PLOT_SAMPLES = 20
_PICTURE_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def reach(model: Path, config: Path | None, out: Path, quiet: bool, **options: Any) -> Exit:
    """Solve a model file, save the result and report it."""
    started = time.monotonic()
    loaded = _load(model, config)
    prepare_folder(out)
    if options["method"] == "ilqr":
        _cache_compilations()
    given = {name: value for name, value in options.items() if value is not None}
    if budget := options["time_budget"]:  # Reading the model and importing JAX count too.
        given["time_budget"] = max(budget - (time.monotonic() - started), 1e-9)
    with Progress() as progress:
        tube = loaded.reach(**given, progress=None if quiet else progress)
    tube.settings["time_budget"] = budget
    try:
        with uninterrupted():
            _save(tube, out)
    finally:  # A verdict that cannot be saved is still worth showing.
        say(*describe_result(tube).split("\n"))
    seconds = time.monotonic() - started
    say(f"Saved after {seconds:.1f} s. To draw it: normotope plot {_as_argument(out)}")
    if tube.certificate:
        say(f"To check its proof: normotope verify {_as_argument(out)}")
    return exit_code(tube)


def _save(tube: Tube, out: Path) -> None:
    # Saving would do this too, but not say where the earlier result went.
    if tube.status != "complete" and storage.holds_complete_result(out):
        try:
            place = storage.set_aside(out)
        except OSError as error:
            raise InputError(f"{out}: cannot save the result: {error.strerror}") from error
        if place is not None:
            complain(f"normotope: this run stopped early. {moved_to(place)}")
    tube.save(out)


def exit_code(tube: Tube) -> Exit:
    """A counterexample stands even if the tube stopped early. Nothing else does."""
    if tube.verdict == "falsified":
        return Exit.FALSIFIED
    if tube.status == "complete" and tube.verdict in (None, "verified"):
        return Exit.SUCCESS
    return Exit.INCONCLUSIVE


def plot(
    result: Path, x: str | None, y: str | None, out: Path | None, samples: int | None, spec: bool
) -> Exit:
    """Draw a saved result into a file."""
    from normotope.results.plots import plot_overview

    tube = Tube.load(result)
    default = (result if result.is_dir() else result.parent) / storage.PICTURE_FILE
    out = out or default
    if out.suffix.lower() not in _PICTURE_FORMATS:
        raise InputError(f"{out}: the name must end in one of {', '.join(_PICTURE_FORMATS)}")
    try:
        tube = replace(tube, problem=problem_of(tube))
    except InputError as error:
        complain(
            f"normotope: warning: drawing the tube alone, as its model is now refused: {error}. "
            "The result may be about other equations or conditions than were meant."
        )
        tube, samples = replace(tube, model=None, certificate=None), 0
    if samples is None:
        samples = _DEFAULT_PLOT_SAMPLES if tube.problem else 0
    figure = plot_overview(tube, x, y, samples=samples, spec=spec)
    prepare_folder(out.parent)
    options: dict[str, Any] = {"format": out.suffix[1:].lower(), "dpi": 150}
    if os.path.abspath(out) == os.path.abspath(default):
        options["metadata"] = {"Software": storage.PICTURE_MARK}
    try:
        write_atomically(out, lambda file: figure.savefig(file, **options))
    except OSError as error:
        raise InputError(f"{out}: cannot write the picture: {error.strerror or error}") from error
    say(f"Wrote {out}")
    return Exit.SUCCESS


def check(result: Path, model: Path | None, samples: int, seed: int) -> Exit:
    """Simulate the model afresh, and see whether every trajectory stays in the saved tube."""
    from normotope.simulation.soundness import check_tube

    tube = Tube.load(result)
    try:
        problem = _load(model).problem if model else problem_of(tube)
    except InputError as error:
        if model:
            raise
        raise InputError(
            f"{result}: the model saved with it is now refused: {error}. "
            "Give a corrected one with --model."
        ) from None
    if problem is None:
        raise InputError(
            f"{result} was saved from a Python function, so it holds no equations to simulate. "
            "Give them as a model file, with --model, or run `reach` with certificate=True."
        )
    if problem.states != tube.states:
        raise InputError(
            f"{model} has the states ({', '.join(problem.states)}), "
            f"but the result has ({', '.join(tube.states)})"
        )
    soundness = check_tube(problem, tube, count=samples, seed=seed)
    say(soundness.message)
    return Exit.SUCCESS if soundness.sound else Exit.FALSIFIED


def verify(result: Path, jobs: int | None) -> Exit:
    """Derive all that a saved result states from its certificate."""
    from normotope.results import verification

    outcome = verification.verify(result, jobs=jobs)
    say(outcome.message)
    return Exit.SUCCESS if outcome.proved else Exit.NOT_PROVED


def convert(file: Path, config: Path | None, out: Path | None) -> Exit:
    """Write another tool's file as a model file."""
    from normotope.readers.foreign.conversion import load_foreign

    _, (text, notes, cautions) = load_foreign(file, config)
    _show_notes(notes + cautions)
    if out is not None:
        _write_model(text.encode(), out)
    elif not say(*text.rstrip().split("\n")):
        raise InputError("cannot write the model to standard output")
    return Exit.SUCCESS


def examples(name: str | None, out: Path | None) -> Exit:
    """List the bundled models, print one, or write them to files."""
    if out is not None and name is None:
        for each in example_names():
            _write_model(example_path(each).read_bytes(), out / example_path(each).name)
    elif out is not None and name is not None:
        source = example_path(name)
        _write_model(
            source.read_bytes(), out / source.name if out.is_dir() or not out.suffix else out
        )
    elif name is not None:
        if not say(*read_text(example_path(name)).rstrip().split("\n")):
            raise InputError("cannot write the model to standard output")
    else:
        width = max(map(len, example_names()))
        for each in example_names():
            say(f"{each:<{width}}  {parse_document(read_text(example_path(each)))['description']}")
        say("", "To write one out: normotope examples NAME --out model.yaml")
    return Exit.SUCCESS


def _load(path: Path, config: Path | None = None) -> "Model":
    from normotope.model import load_model

    if str(path).removesuffix(".yaml") in example_names() and not path.exists():
        raise InputError(
            f"{path}: no such file. To get the bundled model of that name: "
            f"normotope examples {path.stem} --out {path.stem}.yaml"
        )
    with warnings.catch_warnings(action="ignore", category=ConversionWarning):
        loaded = load_model(path, config=config)
    _show_notes(loaded.notes)
    return loaded


def _show_notes(notes: tuple[str, ...]) -> None:
    complain(*(f"normotope: note: {note}" for note in notes))


def _write_model(content: bytes, target: Path) -> None:
    prepare_folder(target.parent)
    try:
        if target.is_file() and target.read_bytes() != content:
            raise InputError(
                f"{target} exists with other content; delete it or choose another name"
            )
        write_atomically(target, lambda file: file.write(content))
    except OSError as error:
        raise InputError(f"{target}: cannot write the file: {error.strerror}") from error
    say(f"Wrote {target}")


def _as_argument(path: Path) -> str:
    """Write a path so that it can be pasted into a shell, and is not taken for an option."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def _cache_compilations() -> None:
    """Keep what JAX compiles between runs, unless the user has set up a cache already."""
    import jax

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = prepare_folder(base / "normotope" / "jax")
    except (InputError, RuntimeError):
        return  # With no writable home the run is merely slower.
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
