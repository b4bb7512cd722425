"""`gridlasso study`: the paper's two experiments, and the field study."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from detector_core.errors import InputError

from ..first_run import compile_once
from ..inputs import CASE_HELP, Reader, with_reader
from ..terminal import progress, say
from .simulate import LoadColumns, LoadFile, read_load

if TYPE_CHECKING:
    from detector_core.studies.tables import Table

app = typer.Typer(help="Measure the detectors on simulated attacks.", no_args_is_help=True)

Out = Annotated[Path, typer.Option(metavar="FOLDER", help="Where tables and figures go.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]
Quick = Annotated[bool, typer.Option("--quick", help="A small run that checks the machinery.")]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Processes. [default: one per core, up to 4]")
]
_ROWS = (
    "room-clean, room-step, room-ramp, room-stealthy, room-trusted, room-jumpy, "
    "delay, arl0, arl0-long, drift, bad-meter, hidden-mw, changes, neighbours"
)
_BATCH = 50  # replications of the IEEE 14 study that one process takes at a time


def _count(text: str, least: int = 2) -> Any:
    return typer.Option(min=least, metavar="N", help=text)


@app.command()
def linear(
    out: Out = Path("studies"),
    systems: Annotated[int | None, _count("Random systems. [default: 10]", 1)] = None,
    replications: Annotated[int | None, _count("Per system and SNR. [default: 500]")] = None,
    seed: Seed = 0,
    quick: Quick = False,
    jobs: Jobs = None,
) -> None:
    """The paper's linear study, beside its published table."""
    plots = _prepare(out, figures=True)
    from detector_core.studies.linear import linear_tables, run_system
    from detector_core.studies.linear_readings import readings_table, try_readings

    numbers = range(systems or (1 if quick else 10))
    replications = replications or (8 if quick else 500)
    with _workers(1 if quick and not jobs else jobs) as spread:
        results = spread(
            partial(run_system, seed=seed, replications=replications), numbers, "Systems"
        )
        tables = linear_tables(results)
        if not quick:
            few = max(replications // 10, 2)
            found = spread(partial(try_readings, seed=seed, replications=few), numbers, "Readings")
            tables.append(readings_table(found, few))
    _report(tables, out, "linear")
    if plots:
        from detector_core.studies.figures import linear_figure

        linear_figure(results, out / "linear.png")


@app.command()
@with_reader
def ieee14(
    out: Out = Path("studies"),
    load_profile: LoadFile = None,
    load_column: LoadColumns = None,
    replications: Annotated[int | None, _count("Per level of attack. [default: 500]")] = None,
    seed: Seed = 0,
    quick: Quick = False,
    jobs: Jobs = None,
    *,
    reader: Reader,
) -> None:
    """The paper's IEEE 14 study, with unit commitment."""
    plots = _prepare(out, figures=True)
    from detector_core.studies import nonlinear
    from detector_core.studies.planned_day import plan_day

    day = plan_day(read_load(load_profile, load_column, reader), 100 if quick else 2000, seed)
    replications = replications or (8 if quick else 500)
    few = max(replications // 5, 2)
    noises = nonlinear.NOISES[:: 4 if quick else 1]
    batches = [
        (bus, numbers[first : first + _BATCH])
        for bus, numbers in nonlinear.draw_targets(day, replications)
        for first in range(0, len(numbers), _BATCH)
    ]
    say("Calibrating.")
    models = nonlinear.calibrated(day)
    with _workers(1 if quick and not jobs else jobs) as spread:
        done = spread(partial(nonlinear.replicate, day=day, models=models), batches, "Replications")
        noisy = spread(partial(nonlinear.at_noise, day=day, replications=few), noises, "Noise")
    levels = nonlinear.levels_table(day, done)
    _report([levels, nonlinear.noise_table(noisy, few), nonlinear.plan_table(day)], out, "ieee14")
    if plots:
        from detector_core.studies import figures

        figures.levels_figure(levels, out / "ieee14-levels.png")
        figures.chi2_figure([noisy[0], noisy[-1]], day.targets[0], out / "ieee14-chi2.png")
        figures.traces_figure(nonlinear.traces(day, models), out / "ieee14-traces.png")


@app.command()
@with_reader
def field(
    out: Out = Path("studies"),
    case: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help=f"{CASE_HELP} May be repeated. [default: ieee14]"),
    ] = None,
    row: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Measure only this. May be repeated: {_ROWS}."),
    ] = None,
    runs: Annotated[int | None, _count("Per measure. [default: 300]")] = None,
    history: Annotated[int, _count("Calibrate on this many clean snapshots, not sigmas.", 0)] = 0,
    seed: Seed = 0,
    quick: Quick = False,
    *,
    reader: Reader,
) -> None:
    """The sequential method against its targets, beside χ² and the paper's method."""
    _prepare(out, figures=False)
    from dataclasses import replace

    from detector_core.studies.field import QUICK, ROWS, Size, field_study

    if unknown := [name for name in row or () if name not in ROWS]:
        raise InputError(f"expected one of {', '.join(ROWS)}, got {unknown[0]!r}", field="--row")
    networks = [reader.case(path) for path in case or [Path("ieee14")]]
    size = QUICK if quick else Size()
    size = replace(size, runs=runs or size.runs)
    rows = list(dict.fromkeys(row or ROWS))
    for table in field_study(networks, rows, size, seed=seed, history=history, progress=progress):
        _write([table], out, "field")  # so that an interrupted study keeps its finished rows
        say(f"Measured {table.rows[-1][1]} on {table.rows[-1][0]}.")
    _report([table], out, "field")


def _prepare(out: Path, figures: bool) -> bool:
    """Makes the folder before the long work, and says whether figures can be drawn."""
    # On matrices this small, more threads only get in each other's way. Workers inherit this.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    out.mkdir(parents=True, exist_ok=True)
    if figures and not find_spec("matplotlib"):
        say("No figures will be drawn, since they need matplotlib: pip install 'gridlasso[plots]'")
        return False
    return figures


@contextmanager
def _workers(jobs: int | None) -> Iterator[Callable[..., list[Any]]]:
    """Yields a map that runs on `jobs` processes, keeps its order and shows its progress."""
    import multiprocessing
    import signal

    def spread(apply: Any, work: Any, items: Sequence[Any], label: str) -> list[Any]:
        results: Iterable[Any] = apply(work, items)
        say(f"{label}: {len(items)} tasks.")
        return list(progress(results, label, len(items)))

    jobs = jobs or min(os.cpu_count() or 1, 4)
    if jobs == 1:
        yield partial(spread, map)
        return
    compile_once()  # or each process would
    # Ctrl-C goes to the parent alone, which then ends the workers.
    quiet = signal.SIGINT, signal.SIG_IGN
    with multiprocessing.get_context("spawn").Pool(jobs, signal.signal, quiet) as pool:
        yield partial(spread, pool.imap)


def _write(tables: Sequence["Table"], out: Path, name: str) -> str:
    for table in tables:
        table.write_csv(out)
    text = "\n".join(table.markdown() for table in tables)
    (out / f"{name}.md").write_text(text, encoding="utf-8")
    return text


def _report(tables: Sequence["Table"], out: Path, name: str) -> None:
    print(_write(tables, out, name), end="")
    say(f"The results are in {out}.")
