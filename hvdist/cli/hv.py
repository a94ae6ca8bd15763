"""the hypervolume of each set in some files"""

from argparse import ArgumentParser, Namespace
from typing import Any

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="- or none for standard input")
    options.add_front_options(parser)
    parser.add_argument("--method", default="auto", help="auto, split, wfg, hso or iihso")
    parser.add_argument("--running", action="store_true", help="the hypervolume after each row")
    options.add_device(parser)
    options.add_estimating(parser)
    options.add_format(parser)


def execute(args: Namespace) -> None:
    import hvdist
    from hvdist.cli.inputs import Inputs

    effort = options.estimating(args)
    if args.running and (effort or args.method != "auto"):
        raise ValueError("--running is exact, and has its own method")
    inputs = Inputs(args.files or ["-"], args)
    if args.running:
        _print_running(args, inputs)
        return
    if effort is None:
        volumes = inputs.each(hvdist.hypervolume, method=args.method, device=args.device)
        options.emit(args, volumes, {"hypervolume": volumes, "exact": True, **inputs.described})
        return
    estimates = inputs.each(hvdist.estimate_hypervolume, **effort)
    volumes, errors = [e.value for e in estimates], [e.stderr for e in estimates]
    for volume, error in zip(volumes, errors, strict=True):
        args.say(f"estimate {volume:.10g} with standard error {error:.2g} (seed {effort['seed']})")
    document = {
        "hypervolume": volumes,
        "exact": not any(errors),
        "stderr": errors,
        "seed": effort["seed"],
    }
    options.emit(args, volumes, document | inputs.described)


def _print_running(args: Namespace, inputs: Any) -> None:
    """A row that counts for nothing repeats the value before it. A blank line parts the sets."""
    import numpy as np

    import hvdist

    courses = []
    running = inputs.each(hvdist.running_hypervolume, device=args.device)
    for each, volumes in zip(inputs.sets, running, strict=True):
        counted = np.searchsorted(each.in_file(slice(None)), each.every_row, side="right")
        courses.append(np.append(0.0, volumes)[counted].tolist())
    if args.format == "json":
        finals = [course[-1] if course else 0.0 for course in courses]
        document = {"hypervolume": finals, "running": courses, "exact": True}
        options.emit(args, (), document | inputs.described)
        return
    for number, course in enumerate(courses):
        if number:
            print()
        options.emit(args, course, {})
