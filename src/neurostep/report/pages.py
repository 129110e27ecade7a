"""Templates, which escape whatever they are given."""

from typing import Any

import jinja2

import neurostep


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f}%"


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("neurostep.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["percent"] = percent
    return environment.get_template(template).render(version=neurostep.__version__, **values)
