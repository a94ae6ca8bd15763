"""A clean table, dressed at random, gives the clean answer or is refused for what misleads."""

import csv
import io
import random

import numpy as np
import pytest

USUAL = ["cost", "mass", "error", "Latency (ms)", "CO2 [kt]", "Größe", "risk"]
AWKWARD = [
    *(
        "rank",
        "status",
        "cv",
        "violations",
        "failed",
        "generation",
        "steps",
        "iterations",
        "x",
        "F1",
    ),
    *("params_B", "x1", "var2", "g1", "contribution", "hypervolume", "objective_co2", "values_f1"),
    *("cluster", "epoch", "comfort_index", "success", "warmup_time", "version", "time", "state"),
]
BOOKKEEPING = ["rank", "id", "seed", "generation", "trial", "crowding_distance", "x1", "params_lr"]
UNITS = ["{} kg", "{}s", "{} m2", "{}%", "${}", "{} ± 3", "{} kWh/a"]
SUMMARIES = {
    "Min": np.min,
    "Maximum": np.max,
    "Moyenne": np.mean,
    "Median": np.median,
    "Total": np.sum,
    "Std. dev.": np.std,
}


class Dressed:
    """`causes` has a word for each thing that may mislead."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        rows, width = rng.randint(4, 12), rng.randint(2, 4)
        digits = rng.choice([0, 1, 2])
        self.points = [
            [round(rng.uniform(2, 900), digits) for _ in range(width)] for _ in range(rows)
        ]
        self.separator = rng.choice(",;\t|")
        self.names, self.units, self.causes = rng.sample(USUAL, width), ["{}"] * width, []
        self.before, self.after, self.titles, self.summaries = {}, {}, [], []
        self.encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "gb18030"])
        for dress in (self.rename, self.add_unit, self.add_labels, self.add_column, self.summarise):
            if rng.random() < 0.5:
                dress()
        if rng.random() < 0.3:
            self.titles = rng.choice([[["Results of 2024"]], [["Beam study"], []], [["# by hand"]]])

    def rename(self):
        self.names[-1] = self.rng.choice(AWKWARD)
        self.causes.append(self.names[-1])

    def add_unit(self):
        self.units[self.rng.randrange(len(self.units))] = self.rng.choice(UNITS)
        self.causes += [self.names[0]] * (self.units[0] == "{}s")

    def add_labels(self):
        form = self.rng.choice(["design {}", "D{}", "#{}", "run, {}", "2024-03-{:02}"])
        self.before["name"] = [form.format(n + 1) for n in range(len(self.points))]

    def add_column(self):
        name = self.rng.choice([name for name in BOOKKEEPING if name not in self.names])
        side = self.rng.choice([self.before, self.after])
        side[name] = [self.rng.randint(1, 99) for _ in self.points]
        self.causes.append(name)

    def summarise(self):
        if "name" not in self.before:  # else only its values could tell it from a point
            return
        self.summaries = self.rng.sample(list(SUMMARIES), self.rng.randint(1, 3))
        self.causes.append("summar")

    def cells(self, point):
        mark = "," if self.separator == ";" else "."
        return [
            u.format(f"{v:g}".replace(".", mark)) for u, v in zip(self.units, point, strict=True)
        ]

    def content(self):
        rows = [*self.titles, [*self.before, *self.names, *self.after]]
        for n, point in enumerate(self.points):
            before, after = (
                [cells[n] for cells in side.values()] for side in (self.before, self.after)
            )
            rows.append([*before, *self.cells(point), *after])
        for label in self.summaries:
            before = [label if n == 0 else "" for n in range(len(self.before))]
            rows.append([*before, *self.cells(SUMMARIES[label](self.points, axis=0).round(2))])
        csv.writer(text := io.StringIO(), delimiter=self.separator).writerows(rows)
        return text.getvalue().encode(self.encoding)


def read_or_refused(read, content, **options):
    try:
        return read(content, quiet=True, **options)
    except ValueError as error:
        return str(error)


@pytest.mark.parametrize("batch", range(4))
def test_the_clean_answer_or_a_refusal_that_names_the_cause(read, batch):
    clean = 0
    for seed in range(150 * batch, 150 * batch + 150):
        table = Dressed(seed)
        content, right = table.content(), [table.points]
        found = read_or_refused(read, content)
        shown = seed, content.decode(table.encoding), found
        clean += found == right
        is_refused = isinstance(found, str) and any(cause in found for cause in table.causes)
        assert found == right or is_refused, shown
        options = {"columns": table.names, "encoding": table.encoding}  # then only rows can mislead
        options["union"] = True
        found = read_or_refused(read, content, **options)
        assert "summar" in found if table.summaries else found == right, shown
        assert read(content, quiet=True, skip_marked=True, **options) == right, shown
    assert clean > 30
