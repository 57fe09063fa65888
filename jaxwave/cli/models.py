"""`jaxwave models`: the catalogue."""

import argparse

from jaxwave.cli.output import print_json, print_table
from jaxwave.model.catalogue import catalogue

_LABELS = {"resident": "g", "far_field": "far field", "taxis": "χ"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def run(arguments: argparse.Namespace) -> int:
    descriptions = {name: model.describe() for name, model in catalogue.items()}
    if arguments.json:
        print_json(descriptions)
        return 0
    rows = [("model", "defaults", "D", "f", "other terms")]
    systems = [("system", "defaults", "equations", "ahead")]
    for name, model in descriptions.items():
        defaults = " ".join(f"{key}={value:g}" for key, value in model["parameters"].items())
        if "equations" in model:
            ahead = " ".join(f"{key}={value}" for key, value in model["ahead"].items())
            first, *rest = "; ".join(model["equations"]).split("; ")
            systems += [(name, defaults, first, ahead), *(("", "", each, "") for each in rest)]
            continue
        others = [f"{label} = {model[key]['w']}" for key, label in _LABELS.items() if key in model]
        if "stefan" in model:
            others.append(f"Stefan coefficient = {model['stefan']}")
        rows.append((name, defaults, model["diffusion"], model["reaction"], ", ".join(others)))
    print_table(rows)
    print()
    print_table(systems)
    return 0
