"""Problems with choices, integers and log scales, made up for costly.py.

The first are rough models of engineering tasks. All objectives are minimised.
"""

from collections.abc import Callable
from math import exp, log, log10, pi, sin, sqrt
from typing import Any, NamedTuple

import numpy as np

from hvdist import Choice, Integer, Real

Design = dict[str, Any]


class Mixed(NamedTuple):
    function: Callable[[Design], dict[str, float]]
    variables: dict[str, Any]
    constraints: tuple[str, ...] = ()


# Density, conductivity, stiffness, strength and price.
METALS = {
    "steel": (7.8, 50, 210, 350, 1.0),
    "aluminium": (2.7, 200, 70, 240, 3.0),
    "copper": (8.9, 390, 120, 200, 8.0),
    "titanium": (4.5, 20, 115, 880, 25.0),
    "lead": (11.3, 35, 16, 15, 2.5),
}


def heat_sink(d: Design) -> dict[str, float]:
    density, conductivity, *_ = METALS[d["metal"]]
    film = 900 * d["flow"] ** 0.6 * {"straight": 1.0, "wavy": 1.3, "pins": 1.5}[d["fin"]]
    reach = d["height"] * sqrt(2 * film / (conductivity * d["thickness"]))
    area = 0.01 + 0.2 * d["fins"] * d["height"] * np.tanh(reach) / reach
    gap = 0.2 / d["fins"] - d["thickness"] / 2
    drag = {"straight": 1.0, "wavy": 1.6, "pins": 3.5}[d["fin"]]
    return {
        "mass": 100 * density * (0.0003 + d["fins"] * d["height"] * d["thickness"]),
        "warming": log10(100 / (film * area) + 0.08 / d["flow"]),
        "pump": log10(drag * d["flow"] ** 2.5 / (d["height"] ** 2 * gap)),
    }


def cantilever(d: Design) -> dict[str, float]:
    density, _, stiffness, strength, price = METALS[d["metal"]]
    share, shape = {"solid": (1, 1), "box": (0.36, 0.59), "I": (0.28, 0.54)}[d["section"]]
    inertia = shape * d["width"] * d["depth"] ** 3 / 12 * (1 + 0.04 * d["ribs"])
    mass = density * share * d["width"] * d["depth"] * (1 + 0.02 * d["ribs"] ** 1.5) / 1000
    return {
        "cost": log10(mass * (price + 2)),
        "sag": log10(1e6 / (stiffness * inertia)),
        "stress": 1e6 * d["depth"] / inertia / strength - 1,
        "slender": d["depth"] / d["width"] - 6,
    }


def network(d: Design) -> dict[str, float]:
    best_rate, floor, pace = {
        "sgd": (-1, 0.02, 1),
        "adam": (-3, 0.0, 1.3),
        "rms": (-3.5, 0.01, 1.2),
    }[d["optimiser"]]
    weights = d["width"] ** 2 * d["layers"]
    error = 0.05 + floor + {"relu": 0, "tanh": 0.015 * d["layers"], "gelu": -0.005}[d["unit"]]
    error += 0.5 * (1 - exp(-((log10(d["rate"] * 64 / d["batch"]) - best_rate) ** 2) / 3))
    error += 1.5 / weights**0.25 + 0.004 * (log10(d["decay"]) + 4) ** 2
    seconds = pace * (1.2 if d["unit"] == "gelu" else 1) * (weights / 1e4 + 300 / d["batch"])
    return {"error": error, "seconds": log10(seconds)}


def reactor(d: Design) -> dict[str, float]:
    speed, side, price = {
        "nickel": (1, 1, 1),
        "iron": (0.2, 2, 0.3),
        "platinum": (6, 0.3, 9),
        "zeolite": (0.7, 0.2, 2),
    }[d["catalyst"]]
    stages = d["tanks"] if d["kind"] == "stirred" else 30
    rate = speed * d["loading"] ** 0.7 * exp(14 - 6000 / d["kelvin"])
    converted = 1 - (1 + rate * d["hours"] / stages) ** -stages
    spoilt = 1 - exp(-side * d["hours"] * exp(17 - 9000 / d["kelvin"]))
    vessel = d["hours"] ** 0.6 * (d["tanks"] ** 0.4 if d["kind"] == "stirred" else 2.2)
    return {
        "loss": 1 - converted * (1 - spoilt),
        "cost": log10(0.1 + vessel + 8 * price * d["loading"]),
        "heat": (d["kelvin"] - 300) * (1 + 0.1 * d["hours"] ** 0.5),
    }


def battery(d: Design) -> dict[str, float]:
    energy, price, wear, risk = {
        "LFP": (160, 80, 0.4, 0.3),
        "NMC": (250, 110, 1, 1),
        "NCA": (265, 125, 1.4, 1.5),
        "LTO": (80, 260, 0.1, 0.1),
        "lead": (40, 120, 3, 0.4),
    }[d["chemistry"]]
    removal, weight = {"none": (0.2, 0), "air": (1, 0.06), "liquid": (4, 0.18)}[d["cooling"]]
    size = d["cells"] * d["capacity"] / 100
    warming = 60 * d["charge"] ** 2 * sqrt(d["capacity"]) / 40 / (removal + 0.1 * d["gap"])
    return {
        "mass": log10(size / energy * (1 + weight + 0.03 * d["gap"]) + 0.0004 * d["cells"]),
        "shortfall": -log10(size * d["window"]),
        "cost": log10(
            (size * price * (1 + 2 * weight) + 3 * d["cells"])
            * wear**0.3
            * (1 + warming / 40)
            * d["window"] ** 2
        ),
        "wait": log10(1 / d["charge"]),
        "heat": warming * risk - 30,
    }


def house(d: Design) -> dict[str, float]:
    resistance, price, carbon = {
        "wool": (26, 1, 1),
        "foam": (42, 2.2, 4),
        "straw": (17, 0.7, -0.5),
        "aerogel": (65, 18, 6),
    }[d["insulation"]]
    loss, gain, pane = {
        "single": (5.5, 0.85, 1),
        "double": (1.4, 0.65, 2),
        "triple": (0.7, 0.5, 3.2),
    }[d["glazing"]]
    plant, dirt, tariff = {"gas": (3, 0.22, 0.9), "pump": (11, 0.06, 0.8), "direct": (1, 0.2, 2.6)}[
        d["heating"]
    ]
    walls = (1 - d["windows"]) / (0.5 + resistance * d["thickness"])
    sun = d["windows"] * gain * (1 - 0.6 * d["shade"])
    demand = max(0.05, walls + d["windows"] * loss + 0.3 * d["air"] - 0.9 * sun)
    return {
        "outlay": log10(
            plant + 40 * price * d["thickness"] + 12 * pane * d["windows"] + 2 * d["shade"]
        ),
        "bills": log10(demand * tariff),
        "carbon": 30 * demand * dirt + 3 * carbon * d["thickness"],
        "gloom": 1 - sqrt(sun),
        "stuffiness": log10(0.3 / d["air"] + 4 * sun**2),
    }


def drone(d: Design) -> dict[str, float]:
    frame, price = {"carbon": (0.5, 5), "aluminium": (1, 2), "nylon": (1.3, 1)}[d["frame"]]
    rotors = {"quad": 4, "hexa": 6, "octo": 8}[d["layout"]]
    disc = rotors * pi * d["radius"] ** 2
    mass = 0.5 + d["battery"] + frame * rotors * d["radius"] + rotors * d["motor"] / 2500
    hover = (9.8 * mass) ** 1.5 / sqrt(2.4 * disc) / (0.7 - 0.03 * d["blades"])
    return {
        "endurance": -log10(180 * d["battery"] / (hover + 10)),
        "mass": log10(mass),
        "cost": log10(price * rotors * d["radius"] + 3 * d["battery"] + rotors * d["motor"] / 150),
        "noise": log10(hover / d["radius"] / d["blades"]),
        "sluggish": log10(hover / (rotors * d["motor"]) * sqrt(d["radius"])),
        "risk": log10(mass / (rotors - 3)),
        "lift": 1.5 * hover / (rotors * d["motor"]) - 1,
    }


def service(d: Design) -> dict[str, float]:
    squeeze, effort = {"none": (1, 0), "lz4": (2, 0.1), "gzip": (3.2, 1.5), "zstd": (3.5, 0.4)}[
        d["codec"]
    ]
    access, price = {"disk": (8, 1), "flash": (0.3, 4), "remote": (25, 0.4)}[d["store"]]
    waits = {"one": 1, "quorum": d["copies"] // 2 + 1, "all": d["copies"]}[d["acks"]]
    misses = 1 / (1 + d["cache"] / 4)
    return {
        "read": log10(0.1 + misses * (access + effort * d["block"] / 64)),
        "write": log10(access * waits / sqrt(d["batch"]) + d["batch"] / 50 + effort),
        "storage": log10(
            price * d["copies"] / (1 + (squeeze - 1) * d["block"] / (d["block"] + 16))
        ),
        "memory": log10(d["cache"] * d["copies"] + 40 / d["block"]),
        "loss": log10(0.05**waits * d["batch"] + 0.02 ** d["copies"]),
        "processor": log10(0.3 + effort * d["copies"] + 5 / d["batch"]),
        "traffic": log10(d["copies"] / squeeze + misses),
        "staleness": log10(0.1 + (d["copies"] - waits) * d["batch"] / 20),
    }


def _synthetic(objectives: int, choices: list[int], seed: int, ripple: float = 0.0) -> Mixed:
    """A spherical front. Each option adds a cost, moves the best settings, and tilts the front."""
    rng = np.random.default_rng(seed)
    costs = [0.6 * rng.permutation(count) / count / len(choices) for count in choices]
    shifts = [rng.uniform(-0.3, 0.3, (count, 3)) / len(choices) for count in choices]
    tilts = [rng.uniform(-0.1, 0.1, (count, objectives)) for count in choices]

    def function(d: Design) -> dict[str, float]:
        picks = [int(d[f"pick{k}"]) for k in range(len(choices))]
        cost, shift, tilt = (
            sum(t[p] for t, p in zip(tables, picks, strict=True))
            for tables in (costs, shifts, tilts)
        )
        off = (
            np.array([log10(d["scale"]) / 6 + 0.5, log(d["count"]) / log(500), d["level"]])
            - 0.5
            - shift
        )
        distance = 1 + cost + 3 * off @ off + ripple * sum(sin(5 * pi * v) ** 2 for v in off)
        angles = np.array([d[f"angle{k}"] for k in range(objectives - 1)]) * pi / 2
        f = np.append(np.sin(angles), 1) * np.append(1, np.cumprod(np.cos(angles)))
        return {f"aim{k}": value for k, value in enumerate(distance * f + tilt)}

    variables: dict[str, Any] = {f"angle{k}": Real(0, 1) for k in range(objectives - 1)}
    variables |= {
        "scale": Real(1e-3, 1e3, True),
        "count": Integer(1, 500, True),
        "level": Real(0, 1),
    }
    variables |= {f"pick{k}": Choice([*map(str, range(n))]) for k, n in enumerate(choices)}
    return Mixed(function, variables)


def _choice(words: str) -> Choice:
    return Choice(words.split())


TUNED_ON = {
    "heat sink": Mixed(
        heat_sink,
        {
            "metal": Choice([*METALS]),
            "fin": _choice("straight wavy pins"),
            "flow": Real(1e-4, 0.1, True),
            "fins": Integer(4, 60),
            "height": Real(0.005, 0.08),
            "thickness": Real(2e-4, 3e-3, True),
        },
    ),
    "cantilever": Mixed(
        cantilever,
        {
            "metal": Choice([*METALS]),
            "section": _choice("solid box I"),
            "width": Real(5, 200, True),
            "depth": Real(10, 400, True),
            "ribs": Integer(0, 8),
        },
        ("stress", "slender"),
    ),
    "network": Mixed(
        network,
        {
            "optimiser": _choice("sgd adam rms"),
            "unit": _choice("relu tanh gelu"),
            "rate": Real(1e-5, 1, True),
            "decay": Real(1e-7, 0.1, True),
            "width": Integer(8, 1024, True),
            "layers": Integer(1, 8),
            "batch": Integer(8, 512, True),
        },
    ),
    "sphere, 6 options": _synthetic(2, [6], 1),
    "sphere, 3 × 4 options": _synthetic(4, [4, 4, 4], 2),
    "rippled, 5 options": _synthetic(3, [5], 3, ripple=0.1),
}
HELD_OUT = {
    "reactor": Mixed(
        reactor,
        {
            "catalyst": _choice("nickel iron platinum zeolite"),
            "kind": _choice("stirred tube"),
            "tanks": Integer(1, 8),
            "kelvin": Real(330, 600),
            "hours": Real(0.01, 30, True),
            "loading": Real(1e-3, 1, True),
        },
    ),
    "battery": Mixed(
        battery,
        {
            "chemistry": _choice("LFP NMC NCA LTO lead"),
            "cooling": _choice("none air liquid"),
            "cells": Integer(20, 2000, True),
            "capacity": Real(2, 200, True),
            "charge": Real(0.1, 6, True),
            "gap": Real(0, 10),
            "window": Real(0.5, 1),
        },
        ("heat",),
    ),
    "house": Mixed(
        house,
        {
            "insulation": _choice("wool foam straw aerogel"),
            "glazing": _choice("single double triple"),
            "heating": _choice("gas pump direct"),
            "thickness": Real(0.01, 0.5, True),
            "windows": Real(0.05, 0.7),
            "shade": Real(0, 1),
            "air": Real(0.1, 3, True),
        },
    ),
    "drone": Mixed(
        drone,
        {
            "frame": _choice("carbon aluminium nylon"),
            "layout": _choice("quad hexa octo"),
            "radius": Real(0.04, 0.5, True),
            "battery": Real(0.05, 8, True),
            "motor": Real(20, 1500, True),
            "blades": Integer(2, 5),
        },
        ("lift",),
    ),
    "service": Mixed(
        service,
        {
            "codec": _choice("none lz4 gzip zstd"),
            "store": _choice("disk flash remote"),
            "acks": _choice("one quorum all"),
            "copies": Integer(1, 7),
            "cache": Real(0.1, 100, True),
            "block": Integer(1, 1024, True),
            "batch": Integer(1, 1000, True),
        },
    ),
    "sphere, 12 options": _synthetic(2, [12], 11),
    "sphere, 5 × 3 options": _synthetic(3, [3] * 5, 12),
    "sphere, 2 × 5 options": _synthetic(6, [5, 5], 13),
    "sphere, 4 options": _synthetic(8, [4], 14),
    "rippled, 2 × 4 options": _synthetic(2, [4, 4], 15, ripple=0.15),
}
