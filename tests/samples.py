"""Seeded inputs for the tests."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
KINDS = ("sphere", "cloud", "ties", "duplicates", "near", "boundary", "tiny", "lopsided", "far")


def shared_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip(f"the public data set {name} is not in ../shared/data")
    return folder


def sphere(n, objectives, seed=0):
    points = np.abs(np.random.default_rng(seed).normal(size=(n, objectives)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def blocks(n, objectives):
    """Groups of points that each trade off one pair of objectives, and are good in the others."""
    groups = objectives // 2
    t, pair = np.random.default_rng(n).random((n, 1)), np.arange(n)[:, None] % groups
    rising = np.where(np.arange(objectives) % 2, 1 - t, t)
    return np.where(np.arange(objectives) // 2 == pair, 0.2 + 0.8 * rising, 0.1 * rising)


def awkward(kind, n, objectives, seed):
    """Points and a reference of one of KINDS."""
    rng = np.random.default_rng(seed)
    points, ref = sphere(n, objectives, seed), np.full(objectives, 1.1)
    if kind == "cloud":
        points = rng.random((n, objectives)) - 0.5
    elif kind == "ties":
        points = np.round(points * 4) / 4
    elif kind == "duplicates":
        points = points[rng.integers(n, size=n)]
    elif kind == "near":
        nudges = rng.normal(size=points.shape) * 10.0 ** rng.integers(-15, -5, size=(n, 1))
        points = points[rng.integers(n // 2 + 1, size=n)] + nudges
    elif kind == "boundary":
        chosen = rng.random(points.shape) < 0.3 / objectives
        edges = rng.choice([1.1, 1.5, np.inf, np.nextafter(1.1, 0)], size=points.shape)
        points = np.where(chosen, edges, points)
    elif kind == "tiny":
        scale = 10.0 ** -(250 // objectives)
        points, ref = points * scale, ref * scale
    elif kind == "lopsided":
        exponents = np.repeat([200, 0, -200], [objectives // 2, objectives % 2, objectives // 2])
        points, ref = points * 10.0**exponents, ref * 10.0**exponents
    elif kind == "far":
        points, ref = points + 1e6, ref + 1e9
    return points, ref


def converged(n, objectives):
    """Variables of DTLZ2 that lie on its front, well spread: the costliest kind of population."""
    rays = sphere(n, objectives)
    angles = np.arctan2(rays[:, 1:], np.sqrt(np.cumsum(rays**2, axis=1))[:, :-1])[:, ::-1]
    return np.hstack([angles * 2 / np.pi, np.full((n, 10), 0.5)])


def saved(write):
    data = io.BytesIO()
    write(data)
    return data.getvalue()


def zipped(files):
    def write(data):
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return saved(write)


def workbook(**sheets):
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)
