"""`gridlasso detect`: judge a file of snapshots."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..inputs import Reader, SnapshotFile, with_reader
from ..outputs import check_output
from ..summary import Summary
from ..terminal import say


@with_reader
def command(
    file: SnapshotFile,
    model: Annotated[Path, typer.Option(metavar="FILE", help="From `gridlasso calibrate`.")],
    json: Annotated[bool, typer.Option("--json", help="Print one verdict per line.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a self-contained HTML report.")
    ] = None,
    *,
    reader: Reader,
) -> None:
    """Judge a file of snapshots. Exits with 0 whatever it finds."""
    import orjson

    from detector_core import Detector

    detector = Detector.load(model)
    summary = Summary()
    record = None
    if report:
        from ...console.record import Record

        check_output(report, "--report", file, model)
        record = Record()
    # A bar would garble verdicts that go to the same terminal.
    label = None if json and sys.stdout.isatty() else "Judging"
    for snapshot in reader.snapshots(file, detector.meters, scan_s=detector.scan_s, label=label):
        verdict = detector.step(snapshot.values, snapshot.timestamp)
        if json:
            sys.stdout.buffer.write(orjson.dumps(verdict.to_dict()) + b"\n")
        if record or not json:
            summary.add(verdict)
        if record:
            record.add(verdict)
    if report and record:
        from ...console.report import render

        page = render(record, detector, file.name, summary.lines())
        report.write_text(page, encoding="utf-8", newline="")
        say(f"wrote {report}: the report on {file.name}, to open in a browser")
    if not json:
        print(*summary.lines(), sep="\n")
    sys.stdout.flush()
