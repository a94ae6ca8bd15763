"""the hypervolume of each set in some files"""

from argparse import ArgumentParser, Namespace

from hvdist.cli import options


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="- or none for standard input")
    options.add_front_options(parser)
    parser.add_argument("--method", default="auto", help="auto, split, wfg, hso or iihso")
    options.add_device(parser)
    options.add_estimating(parser)
    options.add_format(parser)


def execute(args: Namespace) -> None:
    import hvdist
    from hvdist.cli.inputs import Inputs

    effort = options.estimating(args)
    inputs = Inputs(args.files or ["-"], args)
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
