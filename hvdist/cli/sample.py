"""The command `sample`."""

from argparse import Namespace

import hvdist
from hvdist.inputs.checks import seed_or_drawn
from hvdist.inputs.names import numbered_names
from hvdist.io.declaration import Declaration
from hvdist.io.outputs import bare_text, check_output, write_rows
from hvdist.runtime.notes import logger


def sample_front(args: Namespace) -> None:
    if args.output:
        check_output(args.output)
    seed = seed_or_drawn(args.seed)
    front = hvdist.sample_front(args.shape, args.points, args.objectives, seed=seed)
    columns = dict(zip(numbered_names("f", front.shape[1]), front.T, strict=True))
    if args.seed is None:
        logger.info(f"seed {seed}")
    declaration = Declaration(list(columns), [False] * len(columns))
    if args.output:
        write_rows(args.output, columns, declaration)
    else:
        print(bare_text(columns, declaration), end="")
